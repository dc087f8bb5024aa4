"""The likelihood has no bound as one regime's variance goes to zero around some observations.

Near those spikes lie spurious maxima, at which a narrow regime merely passes through a few points.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.problem import RegimeProblem
from bayes_ss.system.values import ValueKind

# Shares of the usual one-step standard deviation.
_NARROW = 0.1
_VANISHED = 1e-6
_FOR_EACH_PARAMETER = 5


def fewest_observations(problem: RegimeProblem) -> int:
    """That a narrow regime needs to be believed."""
    free = [p for p in problem.block.switching if p.kind is not ValueKind.FIXED]
    own = sum(len(parameter.single.varying) for parameter in free)
    return _FOR_EACH_PARAMETER * max(own, 2)


def spike_width(problem: RegimeProblem, entries: Array, converged: bool) -> float:
    """How many observations a peak's spike rests on; zero for a proper maximum."""
    if problem.is_discrete:  # a probability is bounded
        return 0.0
    mixture = problem.mixture(entries)
    weights = mixture.filtered[..., None] * mixture.used[:, None]
    logs = (weights * np.log(mixture.sigmas)).sum(axis=1)
    by_series = zip(logs.T, mixture.used.T, strict=True)
    usual = np.exp([np.median(own[used]) if used.any() else 0 for own, used in by_series])

    def count(limit: Array) -> float:
        return float((weights * (mixture.sigmas < limit)).sum(axis=(0, 1)).max())

    # An ascent that gave up may not have got far up its spike.
    floor = np.maximum(usual, problem.profile.step) * (_VANISHED if converged else _VANISHED**0.5)
    if (vanished := count(floor)) > 0.5:
        return vanished
    narrow = count(_NARROW * usual)
    return narrow if 0.5 < narrow < fewest_observations(problem) else 0.0
