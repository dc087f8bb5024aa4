"""From PyTensor graphs to tapes of scalar operations, and the derivatives of those."""
