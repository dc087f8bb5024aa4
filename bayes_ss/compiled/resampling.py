"""Systematic resampling (Kitagawa, 1996), which every particle filter here uses.

Lay the weights end to end, and put down evenly spaced points, all shifted by one uniform number.
Each point picks the particle that it falls on. A particle is thus picked as often as its weight
says, rounded up or down, which adds less noise than independent draws would.
"""

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import step


@step
def resample_systematic(weights: Array, total: float, uniform: float, parents: Array) -> None:
    """Fill ``parents``, of any length, in rising order. ``total`` is the sum of the weights."""
    spacing = total / len(parents)
    last = len(weights) - 1  # rounding can leave the final point just past the end
    parent = 0
    cumulative = weights[0]
    for j in range(len(parents)):
        point = (j + uniform) * spacing
        while cumulative <= point and parent < last:
            parent += 1
            cumulative += weights[parent]
        parents[j] = parent
