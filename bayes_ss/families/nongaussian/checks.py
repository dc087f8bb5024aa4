"""What can go wrong when a model with a law meets data."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.irregular import Irregular
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, listing, warn
from bayes_ss.families.nongaussian.kernels.forward import Forward
from bayes_ss.families.nongaussian.kernels.laplace import mode_of
from bayes_ss.messages import snippet

if TYPE_CHECKING:
    from bayes_ss.families.nongaussian.problem import LawProblem

_NEARLY_COLLINEAR = 2e-7  # a singular value; here the log-likelihood still has two decimals

_STRAYED = 4.0  # filtered sds


def require_finite_signal(problem: "LawProblem", entries: Array) -> None:
    chain = problem.unpack(entries).chain
    data = problem.data
    mode = mode_of(chain, data, problem.phi(entries), data.guess, problem.tolerance)
    if problem.is_concave and chain.valid and not np.isfinite(mode.value):
        sizes = np.nan_to_num(np.abs(mode.signal), nan=np.inf)
        is_linked = problem.usable & [not own.law._is_additive for own in problem.series]
        distance = np.where(is_linked, sizes, 0).max(axis=1)
        raise DataError(
            "The signal has no finite estimate at "
            f"{dates(problem.sample.index[distance >= 0.7 * distance.max()])}: y is always zero "
            "(or always equal to its trials) for some level, season or regressor. Drop that "
            "part, or give it a proper prior with initial= or prior=."
        )


def require_distinct_regressors(problem: "LawProblem") -> None:
    """The information form squares the design's condition number."""
    if not any(kind == "column" for kind, _ in problem.design.owners):
        return
    columns = problem.design.columns[problem.usable]
    _, sizes, directions = np.linalg.svd(
        columns / np.linalg.norm(columns, axis=0), full_matrices=False
    )
    if sizes[-1] < _NEARLY_COLLINEAR:
        involved = zip(problem.design.owners, np.abs(directions[-1]) > 1e-3, strict=True)
        names = dict.fromkeys(name for (_, name), is_involved in involved if is_involved)
        raise DataError(
            f"{listing(list(names))} are too nearly collinear for a model with a law. "
            "Subtract each regressor's mean, or drop one."
        )


def collapses(problem: "LawProblem", entries: Array) -> bool:
    """Whether a sigma is at its floor, and would still gain by going lower."""
    for i, cleaned in problem.cleaned.items():
        place = problem.series[i].places[0]
        if entries[place] <= cleaned.least_sigma:
            wider = entries.copy()
            wider[place] = 3 * cleaned.least_sigma
            if problem.evaluate(entries)[0] > problem.evaluate(wider)[0] + 1:
                return True
    return False


def _has_irregular_in_signal(problem: "LawProblem") -> bool:
    blocks = (block for block in problem.blocks if block.sizes["states"])
    return any(isinstance(problem.parts[block.context.name], Irregular) for block in blocks)


def warn_if_it_lacks_a_mean(problem: "LawProblem") -> None:
    """A log variance around zero would tie the answer to the units of the returns.

    Likewise an irregular in the signal would grow until it covered the mean of the counts.
    """
    can_have_a_mean = len(problem.stack.flat) > 0 or problem.design.unknowns > 0
    if problem.free and not can_have_a_mean:
        means = np.nanmean(problem.y - problem.design.offset, axis=0)
        if any(
            abs(mean) > 0.5 and own.law._has_quasi_likelihood
            for mean, own in zip(means, problem.series, strict=True)
        ):
            warn(
                "The log variance has mean zero in this model, but not in the data. Give it a "
                "mean, as in " + snippet("bs.ARIMA((1, 0, 0), mean=True)") + "."
            )
        elif _has_irregular_in_signal(problem) and np.abs(means).max() > 0.5:
            warn(
                "The signal has mean zero in this model, but not in the data, so the irregular's "
                "sigma will be too large. Add " + snippet("bs.LocalLevel(0)") + " for a constant."
            )


def has_strayed(problem: "LawProblem", found: Forward, entries: Array) -> bool:
    """Where the filter is far from the smoother, it is tried against the mode so far."""
    chain = problem.unpack(entries).chain
    known = problem.usable & (problem.data.y != 0)
    with np.errstate(all="ignore"):
        gain = found.variance / (found.variance + found.noise)
        mean = found.mean + gain * (found.pseudo_observation - found.mean)
        sd = np.sqrt(gain * found.noise)
        signal = problem.mode(chain, entries).signal
        gaps = np.abs(mean - signal) / sd
    gaps = np.where(known & np.isfinite(gaps), gaps, 0)
    if gaps.max() < _STRAYED:
        return False
    far = np.flatnonzero(gaps >= _STRAYED)
    for place in {gaps.argmax(), far[len(far) // 2], far[-1]}:  # the first may have no mode
        y = problem.data.y.copy()
        y.flat[place + 1 :] = np.nan
        mode = mode_of(chain, problem.data._replace(y=y), problem.phi(entries), signal, 1e-4)
        gap = abs(mean.flat[place] - mode.signal.flat[place])
        if np.isfinite(mode.value) and gap > _STRAYED * sd.flat[place]:
            return True
    return False
