"""A nonlinear model bound to data, and its likelihood under a Gaussian filter."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError, suggestion
from bayes_ss.families.nonlinear.equations import Density, Equation, Equations
from bayes_ss.families.nonlinear.gaussian import GaussianFilter
from bayes_ss.families.nonlinear.simulation import Simulator
from bayes_ss.families.whole import WholeModelProblem
from bayes_ss.system.parts import Part, family_part
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import Function, depends, flat, is_constant

if TYPE_CHECKING:  # which names this problem's family
    from bayes_ss.families.nonlinear.component import Nonlinear


def _covariances(equations: Equations) -> tuple[dict[str, Equation], Program]:
    """The equations with normal noise, and a program for their covariances at the first mean."""
    laws = {
        "initial_covariance": equations.initial,
        "state_covariance": equations.transition,
        "observation_covariance": equations.observation,
    }
    named = {name: law for name, law in laws.items() if isinstance(law, Equation)}
    values = flat(*(law.covariance.value for law in named.values()))
    at_first_mean = Function(equations.state, values)(equations.initial.mean.value)
    return named, equations.program(at_first_mean)


class NonlinearProblem(WholeModelProblem):
    """The filters take the series in the component's order, which ``series=`` may change."""

    instead_of_adding = "Write the other component into its states and functions."

    def __init__(
        self,
        parts: Mapping[str, Part],
        sample: Sample,
        steps: int | None = None,
        scaled_to: int | None = None,
    ) -> None:
        super().__init__(parts, sample, steps, scaled_to)
        (self.name,) = parts
        self.model = cast("Nonlinear", family_part(parts))
        self.filter_name = str(self.model.filter)
        (block,) = self.blocks
        self.order = block.context.rows
        series = block.context.series
        self.equations = self.model._equations(len(block.columns), len(series))
        count = len(self.equations.y)
        if count != len(series):
            raise DataError(
                f"The model describes {count} series, but y has {len(series)}. Give y a column for "
                "each, or name them with series=."
            )
        angles = self.model.angles or ()
        for label in angles:
            if label not in series:
                raise DataError(
                    f"y has no column '{label}' for angles. {suggestion(label, series)}"
                )
        self.is_angle = tuple(label in angles for label in series)
        self.simulator = self.equations.build(Simulator)
        self.rows = np.column_stack(
            [np.arange(len(self.y)), self._regressors(), self.y[:, self.order]]
        )

    def _regressors(self) -> Array:
        block = self.blocks[0]
        equations = self.equations
        if not block.columns:
            return np.zeros((len(self.y), 0))
        table = block.context.regressors(block.columns)
        for law, steps in ((equations.initial, 1), (equations.transition, len(table) - 1)):
            for column, variable in zip(table, equations.known[1:], strict=True):
                absent = table.index[:steps][table[column].iloc[:steps].isna()]
                if len(absent) and depends(law.drawn[1], variable):
                    raise DataError(
                        f"The state depends on the column '{column}' of X, which is missing at "
                        f"{dates(absent)}. Give it at every step, even where y is missing."
                    )
        return np.asarray(table.ffill().bfill(), float)  # what is filled in enters no result

    def in_data_order(self, values: Array) -> Array:
        """For an array whose second axis counts the series."""
        return values[:, np.argsort(self.order)]

    def where_used(self, values: Array) -> Array:
        return np.where(self.usable, self.in_data_order(values), np.nan)

    @property
    def state_names(self) -> list[str]:
        states = self.model.states or range(len(self.equations.state))
        return [f"{self.name}_{state}" for state in states]

    def require_identified(self) -> None:
        self._check_covariances()
        law = self.equations.observation
        if isinstance(law, Density):
            y = self.y[:, self.order]
            index = self.sample.index
            fractional = (law.is_discrete & (y % 1 > 0)).any(axis=1)
            if fractional.any():
                raise DataError(
                    f"observation_law is discrete, but y is not a whole number at "
                    f"{dates(index[fractional])}. Correct y, or use a continuous law."
                )
            partly = np.isnan(y).any(axis=1) & ~np.isnan(y).all(axis=1)
            if len(law.terms) < y.shape[1] and partly.any():
                raise DataError(
                    f"Only some series are missing at {dates(index[partly])}, but their density is "
                    "a joint one. Give each series its own, or set those whole rows to NaN."
                )

    def _check_covariances(self) -> None:
        laws, program = self.equations.build(_covariances)
        entries = self.stack.entries(self.arbitrary_values())
        _, (values,) = program.scan(entries, self.rows[:1])
        first = 0
        for argument, law in laws.items():
            written = law.covariance.value
            matrix = values[first : first + written.size].reshape(written.shape)
            first += written.size
            sizes = np.sqrt(np.abs(matrix.diagonal()))
            sizes = np.where(sizes > 0, sizes, 1)
            with np.errstate(all="ignore"):
                matrix = matrix / np.outer(sizes, sizes)
                if (np.abs(matrix - matrix.T) > 1e-10).any():
                    raise ModelError(f"{argument} is not symmetric.")
            if is_constant(written) and not np.linalg.eigvalsh(matrix)[0] > -1e-10:
                raise ModelError(f"{argument} is not positive semi-definite.")

    @property
    def is_discrete(self) -> bool:
        law = self.equations.observation
        return isinstance(law, Density) and bool(law.is_discrete.any())

    def step_densities(self, entries: Array) -> Array:
        """The log density of all that is observed at each step."""
        raise NotImplementedError

    def refuse_impossible(self, where: str) -> NoReturn:
        words = "the starting values" if self.free else "these parameter values"
        self.explain_impossible(self.stack.entries(self.likely_values()), words)
        super().refuse_impossible(where)

    def explain_impossible(self, entries: Array, values: str = "these parameter values") -> None:
        failed = ~np.isfinite(self.step_densities(entries))
        if failed.any():
            raise ModelError(
                f"At {values} the {self.model.filter} filter finds the data impossible, first at "
                f"{dates(self.sample.index[failed][:1])}. A function is not finite there, a "
                "covariance is not valid, or y lies outside its law. Check the functions, the "
                "initial state and the parameters' values."
            )

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        if initial:
            raise ModelError("No state of a Nonlinear is diffuse. Set initial_mean, not initial.")
        simulator = self.simulator
        rows = self.rows
        first = simulator.first(entries, rows, 1, rng)
        states = np.concatenate([first, simulator.path_after(entries, rows[:-1], first[0], rng)])
        data = self.in_data_order(simulator.observed(entries, rows, states, rng)[..., 0])
        # Without data one series was asked for, and not a batch in which some may fail.
        if not self.usable.any():
            self._check_covariances()
            failed = ~np.isfinite(data).all(axis=1) & ~self.blocks[0].unknown
            if failed.any():
                raise ModelError(
                    f"The simulation is not finite at {dates(self.sample.index[failed])}. The "
                    "state explodes, or leaves the range of a function or a covariance."
                )
        return np.where(self.blocks[0].unknown[:, None], np.nan, data)


class GaussianProblem(NonlinearProblem):
    @cached_property
    def filter(self) -> GaussianFilter:
        model = self.model
        return self.equations.build(GaussianFilter, model.filter, model.scaling, self.is_angle)

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        run = self.filter.run(entries, self.rows)
        with np.errstate(all="ignore"):
            value = run.log_densities.sum()
        if not (gradient and np.isfinite(value)):
            return value, np.zeros(len(entries))
        slopes = self.filter.gradient(entries, self.rows, run)
        return value if np.isfinite(slopes).all() else -np.inf, slopes

    def step_densities(self, entries: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.filter.run(entries, self.rows).log_densities.sum(axis=1))

    def log_densities(self, entries: Array) -> Array:
        return self.where_used(self.filter.run(entries, self.rows).log_densities)

    def residuals(self, entries: Array) -> Array:
        return self.where_used(self.filter.run(entries, self.rows).residuals)
