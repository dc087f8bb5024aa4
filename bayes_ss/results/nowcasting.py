"""The questions of a forecaster whose series arrive at different times."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates
from bayes_ss.data.vintages import lengthened, read_vintages, step_at, with_later_regressors
from bayes_ss.errors import DataError, whole_number
from bayes_ss.results.base import ResultBase
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.given import require_normal_given_parameters
from bayes_ss.results.laws import Law, Normal, Sampled
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.news import News, news_between
from bayes_ss.system.aggregation import without_values
from bayes_ss.system.problem import Problem


def _target_row(sample: Sample, series: Hashable) -> int:
    if series is None and sample.weights:
        return next(iter(sample.weights))
    return sample.column_of(series)


def _steps_still_to_come(sample: Sample, row: int) -> Array:
    """From a series' last value to the end of the period in progress, or else its next value."""
    count = len(sample.index)
    last_seen = np.flatnonzero(~np.isnan(sample.values[:, row]))[-1]
    if row not in sample.weights:
        return np.arange(last_seen + 1, max(count, last_seen + 2))
    weights = sample.weights[row]
    ends = np.unique(weights.end[last_seen + 1 :])
    return ends if len(ends) else weights.next_end[-1:]


def _require_regressors(problem: Problem, steps: Array, row: int) -> None:
    is_unknown = np.any([block.unknown for block in problem.blocks], axis=0)
    is_lacking = without_values(problem.sample, is_unknown)[steps, row]
    if is_lacking.any():
        raise DataError(
            f"The estimate at {dates(problem.sample.index[steps[is_lacking]])} needs regressors "
            "that are not known, or is at a closed time. Pass any regressors as X."
        )


def _column_of(law: Law, row: int) -> Law:
    if not isinstance(law, Normal):
        return Sampled(law.draws()[..., [row]])
    simulate = partial(lambda whole: whole.simulate()[..., [row]], law)
    return Normal(law.centre[:, [row]], law.variance[:, [row]], simulate, law.logged)


class Nowcasting(ResultBase, stored=False):
    def nowcast(self, series: Hashable = None, X: Any = None, *, at: Any = None) -> Estimate:
        """Estimate the values of one series that have not been published yet.

        Parameters
        ----------
        series : hashable, optional
            Which series. By default the first that an ``Aggregate`` names, or else the first.
        X : DataFrame or Series, optional
            Later regressors, unless the first ``X`` had those dates.
        at : date or list of dates, optional
            The dates to estimate, past or future. Any date in an aggregate's period names it, as
            does a span such as ``"2016Q3"``. By default, those from the series' last value to the
            period in progress; if there are none, the next.

        Returns
        -------
        Estimate
            In the data's units, with a row for each value. An aggregate is dated by its last step.
        """
        base = require_normal_given_parameters(self._estimated_on, "nowcast")
        sample = self._sample
        row = _target_row(sample, series)
        if at is None:
            steps = _steps_still_to_come(sample, row)
        else:
            asked = at if np.ndim(at) else [at]
            steps = np.unique([step_at(sample, row, date) for date in asked])
            if len(steps) == 0:
                raise DataError("at is empty. Give a date, or leave it out.")
        longer = lengthened(with_later_regressors(sample, X), int(steps[-1]) + 1)
        problem = base.rebound(longer, len(sample.index))
        _require_regressors(problem, steps, row)
        index = longer.index[steps]
        problem.warn_of_unestimated(index)
        law = LinearStates(problem, self._draws, first=int(steps[0])).observed(steps - steps[0])
        return Estimate(sample.series[row], index, None, _column_of(law, row))

    def news(
        self, y: Any, X: Any = None, *, at: Any, series: Hashable = None, draws: int = 200
    ) -> News:
        """Split the effect of a later vintage on an estimate among its releases and revisions.

        The parameters stay as they were estimated.

        Parameters
        ----------
        y : Series or DataFrame
            The later vintage. Rows and columns that it lacks are taken as unchanged.
        X : DataFrame or Series, optional
            Its regressors, unless the first ``X`` had those dates and is not revised.
        at : date
            That of the estimate, past or future. Any date in an aggregate's period names it, as
            does a span such as ``"2016Q3"``.
        series : hashable, optional
            The series to estimate. By default the first that an ``Aggregate`` names, or else the
            first.
        draws : int, default 200
            At most how many of a posterior's draws to use. Each costs a few passes of the smoother.

        Returns
        -------
        News
            The estimate ``before`` and ``after``, and the impacts by ``to_frame`` and ``plot``.

        Examples
        --------
        >>> nile = bs.datasets.load("nile")
        >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(nile[:"1968"])
        >>> news = fit.news(nile, at="1971")
        >>> change = news.after.mean - news.before.mean
        >>> np.allclose(news.to_frame()["impact"].sum(), change)
        True
        """
        base = require_normal_given_parameters(self._estimated_on, "news")
        sample = self._sample
        row = _target_row(sample, series)
        step = step_at(sample, row, at)
        vintages = read_vintages(sample, y, X, step + 1)
        steps = len(sample.index)
        _require_regressors(base.rebound(vintages.new, steps), np.array([step]), row)
        thinned = self._draws.thinned(whole_number(draws, "draws"))
        return news_between(base, vintages, steps, (step, row), thinned)
