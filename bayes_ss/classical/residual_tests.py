"""Tests on standardised one-step errors. Each gives its statistic, its df and its p-value."""

import numpy as np

from bayes_ss.aliases import Array

Outcome = tuple[float, float, float]
_UNDEFINED = (np.nan, np.nan, np.nan)


def default_lags(count: int, parameters: int = 0) -> int:
    return max(min(round(2 * np.sqrt(count)), count // 3), parameters + 1)


def correlogram(errors: Array, lags: int) -> tuple[Array, Array]:
    """Autocorrelations from lag 1, and how many pairs each rests on. Gaps keep their place."""
    seen = ~np.isnan(errors)
    centred = np.nan_to_num(errors - np.nanmean(errors))
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    pairs = np.array([(seen[lag:] & seen[:-lag]).sum() for lag in range(1, lags + 1)])
    return products / (centred @ centred), pairs


def ljung_box(errors: Array, lags: int, estimated: int) -> Outcome:
    from scipy.special import chdtrc

    count = (~np.isnan(errors)).sum()
    correlations, pairs = correlogram(errors, lags)
    statistic = count * (count + 2) * (correlations[pairs > 0] ** 2 / pairs[pairs > 0]).sum()
    df = int((pairs > 0).sum()) - estimated
    return (statistic, df, chdtrc(df, statistic)) if df > 0 else _UNDEFINED


def equal_variance(values: Array) -> Outcome:
    """Harvey's H: the last third's sum of squares over the first third's. Two-sided."""
    from scipy.special import fdtr

    third = round(len(values) / 3)
    statistic = (values[-third:] ** 2).sum() / (values[:third] ** 2).sum()
    return statistic, third, 2 * fdtr(third, third, min(statistic, 1 / statistic))


def normality(values: Array) -> Outcome:
    """Bowman and Shenton's test of skewness and kurtosis, also known as Jarque and Bera's."""
    standard = (values - values.mean()) / values.std()
    statistic = len(values) * (np.mean(standard**3) ** 2 / 6 + (np.mean(standard**4) - 3) ** 2 / 24)
    return statistic, 2, np.exp(-statistic / 2)


def zero_mean(values: Array) -> Outcome:
    from scipy.special import stdtr

    statistic = np.sqrt(len(values)) * values.mean() / values.std(ddof=1)
    return statistic, len(values) - 1, 2 * stdtr(len(values) - 1, -abs(statistic))


def r_squared(y: Array, errors: int, variance: float, seasons: int = 1) -> float:
    """Harvey's gain over a random walk whose changes have a mean for each season."""
    changes = np.diff(y)
    season = np.arange(len(y) - 1) % seasons
    seen = ~np.isnan(changes)
    changes = changes[seen]
    season = season[seen]
    if len(changes) <= len(np.unique(season)):
        return np.nan
    means = np.bincount(season, changes) / np.maximum(np.bincount(season), 1)
    # Gaps lose more changes than observations, so the sum is scaled back up.
    squares = ((changes - means[season]) ** 2).sum() * ((~np.isnan(y)).sum() - 1) / len(changes)
    return 1 - errors * variance / squares
