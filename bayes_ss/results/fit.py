"""The result of maximum likelihood."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.classical.covariance import KINDS
from bayes_ss.classical.estimation import METHODS, Estimation
from bayes_ss.classical.informed import has_informed_start
from bayes_ss.classical.restricted import with_coefficients_as_parameters
from bayes_ss.errors import ModelError, choice, listing, whole_number
from bayes_ss.results import smoothers
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import Estimate, tails
from bayes_ss.results.family import coefficient_law, family_of
from bayes_ss.results.fit_hypotheses import FitHypotheses
from bayes_ss.results.laws import Normal
from bayes_ss.results.result import COLUMNS, law_table
from bayes_ss.system.design import Design
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem

if TYPE_CHECKING:
    import xarray as xr

_PATHS = 1000
_NEARLY_ONE = 0.9  # a correlation
_LEAST_OVERLAP = 20  # steps, for a correlation to count
_SHORTER = "Use components() of model.fix(**fit.params), fitted to the data up to each date."


def _near_copies(problem: Problem) -> list[Hashable]:
    """The two most correlated series, if they are nearly the same."""
    correlations = pd.DataFrame(problem.y).corr(min_periods=_LEAST_OVERLAP).fillna(0).to_numpy()
    sizes = np.abs(np.triu(correlations, 1))
    pair = np.unravel_index(sizes.argmax(), sizes.shape)
    return [problem.sample.series[row] for row in pair] if sizes.max() > _NEARLY_ONE else []


class Fit(FitHypotheses):
    """A model at its maximum-likelihood estimates. Made by ``Model.fit``.

    Components, coefficients and forecasts are exact given those estimates, and leave out the
    uncertainty of the estimates themselves. ``converged`` says whether the optimiser reached a
    maximum, which a spike of a jagged likelihood is not, and ``method`` which one ran. For a
    Gaussian model ``loglike`` is exact, whatever the method.
    """

    if TYPE_CHECKING:  # a fit under a law has these, and the type of a sum does not show its law

        @property
        def pareto_k(self) -> float: ...
        @property
        def effective_draws(self) -> float: ...

    def __init__(
        self,
        model: Sum,
        problem: Problem,
        seed: int,
        values: Mapping[str, Array],
        estimation: Estimation,
    ) -> None:
        rows = {name: value[None] for name, value in values.items()}
        super().__init__(model, problem, Draws(rows, (1, _PATHS), exact=True, seed=seed))
        self._estimation = estimation
        self.method: str = estimation.method
        self.converged: bool = estimation.converged
        self._loglike = problem.evaluate(problem.stack.entries(values))[0] + problem.log_jacobian
        if not np.isfinite(self._loglike):
            problem.refuse_impossible("at these parameter values")

    @classmethod
    def _estimate(
        cls,
        model: Sum,
        problem: Problem,
        seed: int,
        method: str = "exact",
        covariance: str | None = None,
        importance_draws: int | None = None,
    ) -> "Fit":
        """A family with other estimators overrides this."""
        choice(method, "method", METHODS if isinstance(problem, LinearProblem) else ["exact"])
        if importance_draws is not None:
            raise ModelError("importance_draws is for a model with a law such as Poisson. Drop it.")
        estimation = Estimation.run(problem, method, covariance)
        return cls(model, problem, seed, estimation.values, estimation)

    def _with_paths(self, count: int) -> Self:
        """Of a fit that has simulated none yet."""
        self._draws = replace(self._draws, shape=(1, count))
        return self

    @property
    def loglike(self) -> float:
        """The log-likelihood of all the data, appended ones too."""
        return self._loglike + (float(self._appended.gain[0]) if self._appended else 0.0)

    def _to_store(self) -> dict[str, Any]:
        return super()._to_store() | {"estimation": self._estimation.state()}

    @classmethod
    def _rebuild(cls, problem: Problem, state: dict[str, Any]) -> "Fit":
        values = {name: row[0, ...] for name, row in state["values"].items()}
        fit_class = family_of(problem.parts).fit
        estimation = Estimation.restore(fit_class._maximised(problem, state), state["estimation"])
        fit = fit_class(state["model"], problem, state["seed"], values, estimation)
        return fit._with_paths(state["shape"][1])

    @classmethod
    def _maximised(cls, problem: Problem, state: dict[str, Any]) -> Problem:
        """The problem whose likelihood a stored fit maximised."""
        return problem

    def _public_groups(self) -> Mapping[str, "xr.Dataset"]:
        import xarray as xr

        from bayes_ss.results.groups import pointwise_groups

        values = np.array([value for _, value in self._estimates()], float)
        estimates = xr.Dataset({"estimate": ("parameter", values)}, {"parameter": self._row_names})
        return {"estimates": estimates} | pointwise_groups({}, self._problem, "y", None)

    def _estimates(self) -> Iterator[tuple[ModelParameter, float]]:
        """Each varying element, in the order of ``_row_names``, with its parameter."""
        for parameter in self._problem.free:
            for value in np.ravel(self._draws.values[parameter.name])[parameter.varying]:
                yield parameter, value

    @property
    def _row_names(self) -> list[str]:
        return [name for parameter in self._problem.free for name in parameter.row_names()]

    @property
    def on_boundary(self) -> list[str]:
        """The estimates that lie on the edge of their range, such as a sigma of exactly zero.

        A unit root lists all the coefficients of its polynomial. A transition probability of zero
        is listed even if it is the last of its row, which ``summary`` leaves out.
        """
        return self._estimation.on_boundary

    @property
    def history(self) -> Array:
        """What was maximised, after each step of the best search; for ``"exact"``, at its end."""
        return np.array(self._estimation.maximum.history) + self._estimated_on.log_jacobian

    @cached_property
    def _rivals(self) -> pd.DataFrame:
        rows = self._estimation.rivals()
        return pd.DataFrame(rows, columns=["loglike_gap", *self._row_names], dtype=float)

    def rivals(self) -> pd.DataFrame:
        """The other local maxima that the search met.

        Returns
        -------
        DataFrame
            A row for each, with its parameters and ``loglike_gap``: how much lower it is.
        """
        return self._rivals.copy()

    def covariance(self, kind: str | None = None) -> pd.DataFrame:
        """The covariance of the estimated parameters.

        Parameters
        ----------
        kind : {"hessian", "expected", "harvey", "opg", "sandwich"}, optional
            From the observed information, Fisher's, that of each observation given its past, the
            outer product of the scores, or the Hessian around that product, which allows for
            errors that are not normal. By default the fit's own, which ``summary`` uses.

        Returns
        -------
        DataFrame
            Labelled by parameter on both axes. NaN for those on a boundary.
        """
        choice(kind, "kind", [None, *KINDS])
        return pd.DataFrame(self._estimation.covariance(kind), self._row_names, self._row_names)

    def _uncertain_draws(self) -> Draws:
        """From the asymptotic normal law of the estimates."""
        seed = self._draws.seed
        if self._estimation.is_pinned:
            return Draws(self._draws.values, (1, 1), exact=False, seed=seed)
        values = self._estimation.asymptotic_draws(self._draws.count, seed)
        return Draws(values, self._draws.shape, exact=False, seed=seed)

    def _parameter_table(self, prob: float) -> pd.DataFrame:
        _, upper = tails(prob)
        quantiles = NormalDist().inv_cdf(upper) * np.array([-1, 1])
        errors = np.sqrt(np.diag(self.covariance()))
        rows = []
        for (parameter, value), error in zip(self._estimates(), errors, strict=True):
            if parameter.is_scale and value > error / 2:  # nearer normal as a logarithm
                interval = value * np.exp(quantiles * error / value)
            else:
                interval = np.clip(value + quantiles * error, *parameter.domain.support)
            rows.append([value, error, *interval])
        return pd.DataFrame(rows, self._row_names, COLUMNS, float)

    def _coefficient_table(self, prob: float) -> pd.DataFrame:
        problem = self._problem
        table = law_table(coefficient_law(problem, self._draws), problem.coefficient_names, prob)
        has_flat_coefficients = isinstance(problem, LinearProblem) and problem.stack.flat.any()
        if self._estimation.kind == "sandwich" and has_flat_coefficients:
            self._make_robust(table, prob)
        for block, place in zip(problem.blocks, problem.stack.places, strict=True):
            for parameter, positions in block.coefficient_parameters.items():
                if parameter in problem.free:
                    rows = self._parameter_table(prob).loc[parameter.row_names()]
                    table.iloc[place["coefficients"][positions]] = rows.to_numpy()
        return table

    def _make_robust(self, table: pd.DataFrame, prob: float) -> None:
        """Sandwich errors for flat coefficients come from treating them as parameters."""
        flat = table[self._problem.stack.flat == 1]
        estimates = {name: (row["mean"], row["sd"]) for name, row in flat.iterrows()}
        freed = with_coefficients_as_parameters(self._problem, estimates)
        covariance = Fit._estimate(self.model, freed, seed=0).covariance("sandwich")
        means = flat["mean"].to_numpy()
        variances = np.diag(covariance.loc[flat.index, flat.index])
        law = Normal(means[None], variances[None], simulate=lambda: np.zeros(0))  # none is drawn
        table.loc[flat.index] = law_table(law, list(flat.index), prob)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A table of the parameters and coefficients.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        DataFrame
            A row for each. ``mean`` is the estimate, ``sd`` its standard error, and ``lower`` and
            ``upper`` its interval. ``fixed`` marks what was held, and ``on_boundary`` an estimate
            on the edge of its range, which has no standard error.

        Examples
        --------
        >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
        >>> fit.summary()[["mean", "sd"]].round()
                          mean    sd
        level_sigma       38.0  17.0
        irregular_sigma  123.0  13.0
        """
        table = super().summary(prob)
        return table.assign(on_boundary=table.index.isin(self.on_boundary))

    def information_criteria(self) -> pd.Series:
        """AIC and BIC, which count diffuse states and coefficients as parameters.

        They rank only models with the same diffuse part; ``bs.compare`` ranks any.

        Returns
        -------
        Series
            ``loglike``, the counts ``parameters``, ``diffuse`` and ``observations``, and ``aic``
            and ``bic``.
        """
        counts = {
            "parameters": len(self._row_names),
            "diffuse": self._problem.design.unknowns,
            "observations": int(self._problem.usable.sum()),
        }
        size = counts["parameters"] + counts["diffuse"]
        criteria = {
            "aic": 2 * size - 2 * self.loglike,
            "bic": size * np.log(counts["observations"]) - 2 * self.loglike,
        }
        return pd.Series({"loglike": self.loglike} | counts | criteria)

    @property
    def aic(self) -> float:
        """Akaike's criterion, as in ``information_criteria``."""
        return float(self.information_criteria()["aic"])

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in ``information_criteria``."""
        return float(self.information_criteria()["bic"])

    @property
    def marginal_loglike(self) -> float:
        """``loglike + log det(X'X) / 2`` for the design of the diffuse part, at all dates.

        The regressors' units do not affect it. As in KFAS, dates with ``y`` missing count too.
        """
        problem = as_linear(self._problem, "marginal_loglike", "Rank fits with bs.compare.")
        columns = Design.of(problem.stack, self._draws.entries(problem)[0]).columns
        columns = columns.reshape(problem.y.size, -1)
        triangle = np.linalg.qr(columns, mode="r")
        return self.loglike + float(np.log(np.abs(triangle.diagonal())).sum())

    def fixed_lag(self, lag: int) -> dict[str, Estimate]:
        """The components at each date, given the data up to some steps later.

        Parameters
        ----------
        lag : int
            How many later steps each estimate has seen. Zero gives the filtered components.

        Returns
        -------
        dict of Estimate
            By name, on the data's dates and the model's scale. The irregular is left out.
        """
        problem = as_linear(self._problem, "fixed_lag", _SHORTER)
        return smoothers.fixed_lag(problem, self._draws, whole_number(lag, "lag", 0))

    def fixed_point(self, date: Any) -> dict[str, Estimate]:
        """The components at one date, as later data revise them.

        Parameters
        ----------
        date : label
            One of the data's dates.

        Returns
        -------
        dict of Estimate
            By name, indexed by the last date of the data used. The irregular is left out.
        """
        problem = as_linear(self._problem, "fixed_point", _SHORTER)
        return smoothers.fixed_point(problem, self._draws, date)

    def smoothed_states(self) -> smoothers.SmoothedStates:
        """The whole state vector, given all the data.

        Returns
        -------
        SmoothedStates
            Every state's mean, and their covariances at lags zero and one.
        """
        problem = as_linear(self._problem, "smoothed_states", "Use components() and their draws.")
        return smoothers.smoothed_states(problem, self._draws)

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        criteria = self.information_criteria()
        state = "converged" if self.converged else "NOT CONVERGED"
        method = f"{self.method}, {state}; standard errors: {self._estimation.kind}"
        counts = "{parameters:.0f} estimated and {diffuse:.0f} diffuse".format(**criteria)
        facts = {
            "Method": method if self._problem.free else "nothing to estimate",
            "Log-likelihood": f"{self.loglike:.4f}",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}, counting {counts}",
        }
        notes = []
        if self._appended:
            notes.append(
                f"The parameters were estimated on the first {self._estimated_on.steps} steps."
            )
        if len(self._rivals):
            best = self._rivals["loglike_gap"].iloc[0]
            gap = f"{abs(best):.2f} {'lower' if best > 0 else 'higher'}"
            notes.append(
                f"The likelihood has other peaks; the best of them is {gap}. See rivals()."
            )
        return "Maximum likelihood", facts, notes + self._cautions()

    def _cautions(self) -> list[str]:
        """What the table of estimates does not show of where the search ended."""
        maximum = self._estimation.maximum
        doubts = self._estimation.doubts()
        notes = doubts + self._estimation.doubts_of_search()
        if unlisted := [name for name in self.on_boundary if name not in self._row_names]:
            notes.append(f"Also on the boundary: {listing(unlisted, quote=False)}.")
        errors = zip(self._row_names, np.diag(self.covariance()), strict=True)
        flat = [name for name, error in errors if np.isnan(error) and name not in self.on_boundary]
        if flat and not doubts:
            notes.append(
                f"The likelihood is flat in {listing(flat, quote=False)}, so there is no standard "
                "error and the value means nothing."
            )
        if has_informed_start(self._estimated_on) and (pair := _near_copies(self._estimated_on)):
            notes.append(
                f"{listing(pair)} move almost as one, so the likelihood favours a factor that "
                "follows just them. For broad factors, drop one of the two."
            )
        if maximum.rejected > maximum.value:
            notes.append(
                f"The search passed over a point that is {maximum.rejected - maximum.value:.2f} "
                "higher but degenerate: part of the model fits a few observations almost exactly."
            )
        return notes
