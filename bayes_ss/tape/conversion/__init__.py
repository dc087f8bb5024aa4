"""From PyTensor graphs to expressions in symbols. ``graphs.convert`` is the way in."""
