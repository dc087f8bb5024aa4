"""Tapes: straight-line programs of scalar operations, which a compiled interpreter runs.

A tape is data, so a new model runs at compiled speed with nothing to compile. It is made in two
steps. First an expression is built from ``symbols``: by running NumPy code on them, or by
``conversion`` from a PyTensor graph. Then it is laid out as instructions:

- ``recording`` gives a ``Tape``, for a function of one vector, such as the map from parameters to
  a system's entries. Every value keeps its slot, so a reverse sweep gives the gradient.
- ``program`` gives a ``Program``, for a recursion over time and over many particles. Slots are
  reused, so its ``derivatives`` are taken beforehand, as further expressions.

Both use the operations and the instruction format of ``kernels.operations``. Only ``conversion``
imports PyTensor.
"""
