"""The PyTensor Ops, the PyMC distribution, priors and sampling."""
