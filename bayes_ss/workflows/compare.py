"""Rank fitted models in a way that no change of units can alter."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, ModelError, choice, listing, warn
from bayes_ss.kalman.moments import innovations
from bayes_ss.results.fit import Fit
from bayes_ss.results.workings import draws_of, problem_of
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parts import as_sum
from bayes_ss.system.problem import Problem


def comparable_log_densities(problem: Problem, entries: Array) -> Array:
    """Of each observation given those before it, in the data's units; NaN where it is diffuse."""
    return np.where(
        np.isnan(problem.residuals(entries)), np.nan, problem.data_log_densities(entries)
    )


def _log_densities(fit: Fit) -> Array:
    problem = problem_of(fit)
    return comparable_log_densities(problem, draws_of(fit).entries(problem)[0])


def _log_chances_of_counts(fit: Fit) -> Array:
    """That the nearest count to a Gaussian value is the one observed; NaN for other models."""
    from scipy.special import log_ndtr

    problem = problem_of(fit)
    sample = problem.sample
    if not isinstance(problem, LinearProblem) or (sample.values % 1 > 0).any():
        return np.full(sample.values.shape, np.nan)
    errors, log_sd = innovations(problem.packed, draws_of(fit).entries(problem)[0], problem.y)
    ends = np.array([sample.values - 0.5, sample.values + 0.5])
    if sample.transform == "log":
        ends = np.log(ends)
    lower, upper = errors + (ends - sample.transformed) / np.exp(log_sd)
    lower = np.where(sample.values == 0, -np.inf, lower)
    # In the upper tail the mirror image has the digits.
    lower, upper = np.where(lower > 0, [-upper, -lower], [lower, upper])
    return np.asarray(log_ndtr(upper) + np.log1p(-np.exp(log_ndtr(lower) - log_ndtr(upper))))


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> tuple[list[str], list[Fit]]:
    """The names and the fits. Those of a list are called by their models."""
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = list(given) if isinstance(fits, Mapping | Sequence) else []
    if len(listed) < 2 or not all(isinstance(fit, Fit) for fit in listed):
        raise ModelError("compare takes a list or a dict of two or more results of fit.")
    if isinstance(fits, Mapping):
        return list(fits), listed
    names = []
    for fit in listed:
        suffix = " in logs" if problem_of(fit).sample.transform else ""
        names.append(as_sum(fit.model) + suffix)
    return names, listed


def compare(fits: Mapping[str, Fit] | Sequence[Fit], criterion: str = "aic") -> pd.DataFrame:
    """Rank fits of the same data by an information criterion.

    Models with different diffuse parts spend different observations on their starts, so their
    diffuse likelihoods change rank with the units. Here every model is scored on the same
    observations: those that all of them can predict from the past.

    Parameters
    ----------
    fits : list or dict of Fit
        Two or more fits of the same ``y``, in logs or not. A dict gives them names.
    criterion : {"aic", "bic"}, default "aic"
        What to rank by.

    Returns
    -------
    DataFrame
        A row for each fit, the best first: ``loglike``, ``parameters``, ``observations``,
        ``aic``, ``bic``, and the ``difference`` of the criterion from the best.

    Examples
    --------
    >>> y = bs.datasets.load("nile")
    >>> models = {"constant": bs.LocalLevel(0), "drifting": bs.LocalLevel()}
    >>> fits = {name: (model + bs.Irregular()).fit(y) for name, model in models.items()}
    >>> bs.compare(fits).index.tolist()
    ['drifting', 'constant']
    """
    choice(criterion, "criterion", ["aic", "bic"])
    names, listed = _named(fits)
    samples = [problem_of(fit).sample for fit in listed]
    kept = [~np.isnan(sample.values).all(axis=1) for sample in samples]
    for name, sample, rows in zip(names, samples, kept, strict=True):
        same_dates = sample.index[rows].equals(samples[0].index[kept[0]])
        same_values = np.array_equal(
            sample.values[rows], samples[0].values[kept[0]], equal_nan=True
        )
        if not (same_dates and same_values):
            raise DataError(
                f"'{name}' was fitted to other data than '{names[0]}'. Fit each to the same y, "
                "with its columns in the same order, and use transform='log' in place of taking "
                "logarithms."
            )
    densities = np.array(
        [_log_densities(fit)[rows] for fit, rows in zip(listed, kept, strict=True)]
    )
    common = ~np.isnan(densities).any(axis=0)
    if len({problem_of(fit).is_discrete for fit in listed}) > 1:
        for i, fit in enumerate(listed):
            if not problem_of(fit).is_discrete:
                densities[i] = _log_chances_of_counts(fit)[kept[i]]
        unranked = [n for n, own in zip(names, densities, strict=True) if np.isnan(own).all()]
        message = (
            "Some of these models give probabilities of counts, and others densities. A Gaussian "
            "model is scored here by the chance that its value rounds to each count."
        )
        if unranked:
            message += f" That cannot be done for {listing(unranked)}: use bs.backtest."
        warn(message)
    if not common.any():
        raise DataError("No observation can be predicted by every model. Use more data.")
    parameters = [int(fit.information_criteria()["parameters"]) for fit in listed]
    table = pd.DataFrame(
        {
            "loglike": densities[:, common].sum(axis=1),
            "parameters": parameters,
            "observations": int(common.sum()),
        },
        names,
    )
    for name, penalty in (("aic", 2), ("bic", np.log(common.sum()))):
        table[name] = penalty * table["parameters"] - 2 * table["loglike"]
    return table.assign(difference=table[criterion] - table[criterion].min()).sort_values(criterion)
