"""The questions that a maximum-likelihood fit and a posterior answer alike."""

import warnings
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.classical.hypotheses import HypothesisTest
from bayes_ss.data.reach import require_memory
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import label as date_label
from bayes_ss.errors import DataError, ModelError, ModelWarning, choice, listing, seed_from
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.messages import Y
from bayes_ss.results import plots
from bayes_ss.results.diagnostic_plots import plot_diagnostics
from bayes_ss.results.diagnostics import (
    LEAST_RESIDUALS,
    diagnostics_table,
    mean_residuals,
    predictive_test,
)
from bayes_ss.results.estimate import Estimate, Forecast, tails
from bayes_ss.results.family import states_of
from bayes_ss.results.feedback import FeedbackStates, warn_if_explosive
from bayes_ss.results.given import states_given
from bayes_ss.results.laws import Law, Normal
from bayes_ss.results.linear import LinearTools
from bayes_ss.results.nowcasting import Nowcasting
from bayes_ss.results.printing import Printout
from bayes_ss.results.states import States
from bayes_ss.system.aggregation import without_values
from bayes_ss.system.likelihood import plain
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parts import as_sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["mean", "sd", "lower", "upper"]


def law_table(law: Law, names: list[Any], prob: float) -> pd.DataFrame:
    """A row for each quantity of a law that has one date."""
    columns = [law.mean(), law.sd(), *map(law.quantile, tails(prob))]
    return pd.DataFrame(np.vstack(columns).T, names, COLUMNS)


def _more_paths(states: States[Any], rows: Array, batch: int) -> Array:
    """Further draws of a fit's forecast, as (draws, steps, series)."""
    draws = replace(states.draws, seed=seed_from([states.draws.seed, 9, batch]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the forecast has given them
        law = states_of(states.problem, draws, first=states.first).observed(rows)
    return np.concatenate(law.draws())


def _described(problem: Problem) -> str:
    """The names, span and size of the data."""
    sample = problem.sample
    text = listing(sample.series, quote=False)
    if sample.transform == "log":
        text += " in logs"
    text += f", {date_label(sample.index[0])} to {date_label(sample.index[-1])}"
    text += f"; {problem.usable.sum()} observations"
    is_due = ~without_values(sample, ~sample.timeline.is_usual())
    if missing := np.isnan(sample.values[is_due]).sum():
        text += f", {missing} missing"
    return text


def _is_minor(shock: str) -> bool:
    return not any(word in shock for word in ("irregular", "level", "slope"))


class Result(LinearTools, Nowcasting, stored=False):
    @cached_property
    def _components(self) -> dict[str, dict[str, Estimate]]:
        return {}

    @abstractmethod
    def _parameter_table(self, prob: float) -> pd.DataFrame:
        """A row for each varying element of each free parameter."""

    @abstractmethod
    def _coefficient_table(self, prob: float) -> pd.DataFrame:
        """A row for each constant coefficient, in order."""

    @abstractmethod
    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        """The title, facts and notes of the printed summary."""

    def _printout(self) -> Printout:
        title, facts, notes = self._heading()
        facts = {"Model": as_sum(self.model), "Data": _described(self._problem)} | facts
        try:
            checks = self.diagnostics()
        except DataError:
            checks = None
        return Printout(title, facts, self.summary(), checks, notes)

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()

    @property
    def params(self) -> dict[str, Any]:
        """Estimates or posterior means by name, with the fixed parameters."""
        values = self._draws.values
        return {
            name: plain(values[name].mean(axis=0) if name in values else parameter.fixed_value)
            for name, parameter in self._estimated_on.parameters.items()
            if parameter.is_reported
        }

    def coefficients(self, prob: float = 0.95) -> pd.DataFrame:
        """The constant regression coefficients.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper`` by regressor, and by series if there are
            several. A spike-and-slab prior adds ``inclusion``, the probability that the
            coefficient is not zero. The other columns count the draws in which it is zero too.
        """
        tails(prob)  # checks it, even with no coefficients
        labels = self._problem.coefficient_labels
        columns = [*COLUMNS, "inclusion"] if self._problem.selections else COLUMNS
        rows = self._coefficient_table(prob)[columns].to_numpy() if labels else None
        return pd.DataFrame(rows, self._regressor_index(labels), columns, float)

    def _regressor_index(self, labels: Sequence[Any]) -> pd.Index:
        if len(self._sample.series) > 1:
            return pd.MultiIndex.from_tuples(labels, names=["series", "regressor"])
        return pd.Index(labels, name="regressor", tupleize_cols=False)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A table of the parameters and coefficients.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        DataFrame
            A row for each, with ``mean``, ``sd``, ``lower``, ``upper`` and ``fixed``. A posterior
            adds the effective sample sizes, ``r_hat`` and ``prior``.
        """
        problem = self._problem
        estimated = self._parameter_table(prob)
        shown_below = [p for block in problem.blocks for p in block.coefficient_parameters]
        tables = []
        for parameter in problem.parameters.values():
            if parameter in shown_below or not parameter.is_reported:
                continue
            if parameter.kind is ValueKind.FIXED:
                value = np.ravel(parameter.fixed_value)[parameter.varying]
                fixed = {"mean": value, "sd": 0.0, "lower": value, "upper": value, "fixed": True}
                tables.append(pd.DataFrame(fixed, parameter.row_names()))
            else:
                tables.append(estimated.loc[parameter.row_names()].assign(fixed=False))
        of_parameters = [row for p in problem.free if p.is_reported for row in p.row_names()]
        if len(own := estimated.drop(of_parameters)):  # the variables of a user's PyMC model
            tables.append(own.assign(fixed=False))
        if names := problem.coefficient_names:
            held = [
                text == "fixed" for block in problem.blocks for text in block.coefficient_priors
            ]
            held += [False for selection in problem.selections for _ in selection.labels]
            tables.append(self._coefficient_table(prob).set_axis(names).assign(fixed=held))
        columns = [*estimated.columns, "fixed"]
        if problem.selections:
            columns.insert(len(COLUMNS), "inclusion")
        return pd.concat(tables or [estimated]).reindex(columns=columns)

    def components(self, kind: Conditioning = "smoothed") -> dict[str, Estimate]:
        """Estimate each component at every date of the data.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
            Whether each date's estimate uses all the data, those up to that date or those before
            it. The last two are NaN until the data determine a component.

        Returns
        -------
        dict of Estimate
            By name, on the model's scale: logs, under ``transform="log"``.

        Examples
        --------
        >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
        >>> level = fit.components()["level"]
        >>> round(level.mean.iloc[-1]), round(level.sd.iloc[-1])
        (798, 63)
        """
        choice(kind, "kind", ["smoothed", "filtered", "predicted"])
        if kind not in self._components:
            states = states_of(self._problem, self._draws, kind)
            self._components[kind] = states.estimates(self._sample.index)
        return dict(self._components[kind])

    def forecast(
        self, steps: Any, X: Any = None, *, given: Any = None, given_as: Any = None
    ) -> Forecast:
        """Predict future observations.

        Parameters
        ----------
        steps : int, date or Index
            How many steps past the end of the data, the date to end at, or the dates to predict.
            An end such as ``"2027-12"`` includes all of that month. With a seasonal named by the
            calendar, a count or an end skips the times that the data show to be closed.
        X : DataFrame, Series or array, optional
            The future regressors, unless the first ``X`` had those dates.
        given : Series or DataFrame, optional
            Values of some series to take as known, by date and name, with NaN for the others. They
            inform the states, but not the parameters. A value labelled by a longer period, such as
            ``"2027"`` or a ``Period``, is the total of its steps. Only for linear Gaussian models.
        given_as : Aggregate or list of Aggregate, optional
            Says that a column of ``given`` holds totals or means, as in
            ``Aggregate("sales", "year")``. A period that has begun counts its observations so far.

        Returns
        -------
        Forecast
            Means, intervals and draws, in the data's units.

        Examples
        --------
        >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
        >>> forecast = fit.forecast(3)
        >>> forecast.mean.round().tolist()
        [798.0, 798.0, 798.0]
        >>> list(forecast.interval(0.8))
        ['lower', 'upper']
        """
        sample = self._sample
        future, rows = sample.timeline.future(steps)
        require_memory(len(future), self._numbers_per_step, "A forecast")
        longer = sample.with_future(future, rows, X)
        if given is not None:
            first = len(sample.index)
            base = self._estimated_on
            states: States[Any] = states_given(base, longer, first, given, given_as, self._draws)
        elif given_as is not None:
            raise ModelError("given_as describes the columns of given. Pass that too.")
        else:
            states = self._future_states(longer)
        index = future.take(rows).rename(sample.index.name)  # take keeps the frequency
        states.problem.warn_of_unestimated(index)
        law = states.observed(rows)
        history = sample.to_pandas(sample.values)
        components = partial(states.estimates, index, rows)
        forecast = Forecast(
            sample.name, index, sample.labels, law, history, components, sample.timeline
        )
        if self._draws.exact and given is None and not isinstance(law, Normal):
            forecast._more_draws = partial(_more_paths, states, rows)
        if isinstance(states, FeedbackStates):
            warn_if_explosive(law, index)
        else:
            forecast._warn_if_the_mean_misleads()
        return forecast

    def _future_states(self, longer: Sample) -> States[Any]:
        """Over the steps that ``longer`` has beyond the data."""
        draws = self._draws
        appended = self._appended
        has_lags = any(block.lags for block in self._estimated_on.blocks)
        if appended and appended.start is not None and not has_lags:  # no need to filter the past
            continued, start = appended.continued(longer, self._picks)
            return states_of(continued, replace(draws, values={**draws.values, **start}), first=1)
        problem = self._estimated_on.rebound(longer, len(self._sample.index))
        return states_of(problem, draws.extended(problem), first=problem.steps)

    @property
    def _numbers_per_step(self) -> int:
        """Roughly what a forecast holds for each step: the filter's vectors, and any paths."""
        problem = self._estimated_on
        draws = self._draws
        series = len(problem.sample.series)
        unknowns = len(problem.stack.start) + len(problem.stack.flat)
        outputs = sum(len(block.outputs) for block in problem.blocks)
        has_lags = any(block.lags for block in problem.blocks)
        is_simulated = has_lags or not (draws.exact and isinstance(problem, LinearProblem))
        paths = 2 * draws.count * (outputs + 3) if is_simulated else 0
        return series * (paths + 8 * (unknowns + outputs + 3))

    def residuals(self) -> pd.Series | pd.DataFrame:
        """Standardised one-step prediction errors, averaged over draws for a posterior.

        Returns
        -------
        Series or DataFrame
            On the data's dates. NaN where ``y`` is missing, and once for each diffuse state and
            coefficient.
        """
        return self._sample.to_pandas(mean_residuals(self._problem, self._draws), "residual")

    def diagnostics(self, lags: int | None = None) -> pd.DataFrame:
        """Tests on the residuals, and measures of fit.

        Parameters
        ----------
        lags : int, optional
            For the Ljung-Box test. By default about twice the square root of the length.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value`` by test, and by series if there are several.
        """
        return diagnostics_table(self._problem, self._draws, lags)

    def predictive_test(self, y: Any, X: Any = None) -> HypothesisTest:
        """Test that one-step errors on later data are no larger than in the sample.

        Parameters
        ----------
        y : Series, DataFrame or array
            The later observations. Without dates they are taken as the next steps.
        X : DataFrame, Series or array, optional
            Regressors at their dates, unless the first ``X`` had those.

        Returns
        -------
        HypothesisTest
            An F test on the ratio of the mean squared residuals.
        """
        return predictive_test(self._problem, self._draws, y, X)

    def plot_diagnostics(self, series: Hashable = None) -> "Figure":
        """Draw the checks on the residuals.

        Parameters
        ----------
        series : hashable, optional
            Which of several series to show. By default the first.

        Returns
        -------
        Figure
            The residuals, their correlogram, Q-Q plot and CUSUM, and for a linear Gaussian model
            up to four auxiliary residuals.
        """
        series = self._sample.series[self._sample.column_of(series)]
        residuals = self.residuals()
        is_linear = isinstance(self._problem, LinearProblem)
        auxiliary = self.auxiliary_residuals() if is_linear else pd.DataFrame()
        shocks = list(auxiliary)
        if self._sample.labels:
            residuals = residuals[series]
            shocks = [key for key in shocks if key.endswith(f"[{series}]") or "[" not in key]
        if residuals.count() < LEAST_RESIDUALS:
            raise DataError(
                Y + f" is too short for diagnostics: it has {residuals.count()} residuals."
            )
        shown = sorted(shocks, key=_is_minor)[:4]
        return plot_diagnostics(residuals, auxiliary[shown], f"Diagnostics of {series}")

    def plot_components(self, kind: Conditioning = "smoothed", *, prob: float = 0.95) -> "Figure":
        """Draw the data, and each component with its band.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
            Whether each date's estimate uses all the data, those up to that date or those before
            it. The last two are NaN until the data determine a component.
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        Figure
            A panel for the data and one for each component, on the model's scale.
        """
        sample = self._problem.sample
        frames = {name: estimate.to_frame(prob) for name, estimate in self.components(kind).items()}
        label = f"log {sample.name}" if sample.transform == "log" else str(sample.name)
        title = f"{kind.capitalize()} components with {100 * prob:g}% intervals"
        return plots.plot_components(sample.to_pandas(sample.transformed), label, frames, title)
