"""A score-driven model bound to data."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError, is_number, suggestion
from bayes_ss.families.score_driven.backcast import Backcast, running_backcasts
from bayes_ss.families.score_driven.kernels import recursion
from bayes_ss.families.score_driven.kernels.recursion import (
    ASYMMETRY,
    FIRST_OFFSET,
    FIRST_STATE,
    MEAN,
    RESPONSE,
    SHAPE,
    SLOPES,
)
from bayes_ss.families.score_driven.laws import LAWS, PoissonLaw
from bayes_ss.families.score_driven.mean_equation import MeanEquation
from bayes_ss.families.whole import WholeModelProblem
from bayes_ss.messages import keyword, snippet
from bayes_ss.system.parts import Part, family_part, takes_regressors
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.recording import Tape, record

if TYPE_CHECKING:  # which names this problem's family
    from bayes_ss.families.score_driven.base import ScoreComponent


class ScoreProblem(WholeModelProblem):
    """The entries are the component's own parameters, and a tape maps them to the recursion's."""

    instead_of_adding = (
        "GARCH takes regressors as X, and lags of y as lags=. Beside other components use "
        + snippet("bs.GARCHIrregular()")
        + ". ScoreLocationScale moves a location and a scale together."
    )

    def __init__(
        self,
        parts: Mapping[str, Part],
        sample: Sample,
        steps: int | None = None,
        scaled_to: int | None = None,
    ) -> None:
        self.part = cast("ScoreComponent", family_part(parts))
        self.law_type = LAWS[self.part.law]
        if len(parts) == 1:  # a sum is refused first, whatever the data
            self._check(sample)
        super().__init__(parts, sample, steps, scaled_to)
        self.form = self.law_type.code, self.part._is_logged, self.part._by_moment
        self.equation = self.blocks[0] if isinstance(self.blocks[0], MeanEquation) else None

    def _check(self, sample: Sample) -> None:
        """Appended data come this way too."""
        kind = type(self.part).__name__
        law = self.law_type
        if len(sample.series) > 1:
            raise DataError(
                f"{kind} describes one series, but y has {len(sample.series)}. Fit each column "
                "on its own."
            )
        if sample.X is not None and not takes_regressors(self.part):
            raise DataError(f"{kind} takes no regressors; of these models only GARCH does. Drop X.")
        if sample.transform == "log" and not law.is_located:
            raise ModelError(
                f"{kind} describes the data as they are. Drop "
                + keyword("transform", "log")
                + "; link='log' in ScoreCount or ScoreDuration puts the recursion on a log scale."
            )
        refused = law.refuses(sample.values[:, 0])
        if refused.any():
            raise DataError(
                f"law={self.part.law!r} needs {law.support}, but y is not so at "
                f"{dates(sample.index[refused])}. Correct these values, or set them to NaN."
            )

    def require_identified(self) -> None:
        if self.equation:
            (name,) = self.parts
            self.equation.require_identified(self.parameters[f"{name}_mean"] in self.free)
        if not self.free and self.evaluate(self.stack.entries({}))[0] == -np.inf:
            raise ModelError(
                f"The data are impossible under {self.part!r}: its "
                f"{self.part._size_name or 'sigma'} reaches zero or overflows. Change the fixed "
                "values, or leave some to estimate."
            )

    @property
    def is_discrete(self) -> bool:
        return issubclass(self.law_type, PoissonLaw)

    @property
    def persistence_parameters(self) -> dict[str, float]:
        (name,) = self.parts
        weights = self.part._persistence
        return {f"{name}_{key}": weights[key] for key in weights if key in self.stack.feeds}

    @cached_property
    def design_residuals(self) -> Array:
        if not self.equation:
            return super().design_residuals
        least_squares = self.equation.least_squares
        return np.where(least_squares.seen, least_squares.residuals, np.nan)

    @cached_property
    def _begin(self) -> int:
        """The recursion starts after the observations that serve only as lags."""
        return int(self.usable.argmax()) if self.equation and self.equation.order else 0

    def adjusted(self, coefficients: Array) -> Array:
        """The data as the recursion sees them: less any regression, but with their mean."""
        if not self.equation:
            return self.values
        return self.values - self.equation.regressors @ coefficients[SLOPES]

    @cached_property
    def values(self) -> Array:
        return self.y[:, 0].copy()

    @cached_property
    def names(self) -> dict[str, str]:
        """The reported name of the ``"location"`` and the ``"size"``, for those that move."""
        part = self.part
        moving = {"location": "location" if part._moves_location else None, "size": part._size_name}
        prefix = f"{part.name}_" if part.name else ""
        return {key: prefix + name for key, name in moving.items() if name}

    @property
    def _size_start(self) -> str | None:
        """The argument that starts the size, which comes after that of the location."""
        return list(self.part._starts)[-1] if self.part._size_name else None

    @property
    def _is_backcast(self) -> bool:
        start = self._size_start
        if start is None or start in self.stack.feeds:
            return False
        return bool(vars(self.part)[start] == "backcast")

    def _running_backcasts(self, y: Array) -> list[Backcast | None]:
        if not self._is_backcast:
            return []
        return running_backcasts(y[: self.scaled_to], self.law_type.is_located)

    @cached_property
    def _plain_backcasts(self) -> list[Backcast | None]:
        return self._running_backcasts(self.values)

    def _backcast_of_errors(self, coefficients: Array) -> Backcast | None:
        """With a mean equation the backcast moves with the slopes, so the tape cannot hold it."""
        if not (self.equation and self._is_backcast):
            return None
        return Backcast.of(self.adjusted(coefficients)[: self.scaled_to], is_located=True)

    def _by_argument(self, entries: Array) -> dict[str, Any]:
        return {key: value[()] for key, value in self.stack.fed(entries).items()}

    def _state_of(self, size: Any) -> Any:
        return np.log(size) if self.part._is_logged else size

    def _size_of(self, reported: Any) -> Any:
        return reported**2 if self.law_type.is_located else reported

    @cached_property
    def _tape(self) -> Tape:
        part = self.part
        backcast = None
        if self._is_backcast:
            backcast = Backcast.of(self.values[: self.scaled_to], self.law_type.is_located)

        def coefficients(entries: Array) -> list[Any]:
            values = self._by_argument(entries)
            found = [*part._location_recursion(values), *part._size_recursion(values)]
            start = self._size_start
            if start in values:
                found[FIRST_STATE] = self._state_of(self._size_of(values[start]))
            elif backcast:
                found[FIRST_STATE] = self._state_of(backcast.size(found[MEAN]))
            shape = self.law_type.shape_argument
            slopes = [*values.get("coefficients", ()), *values.get("ar", ())]
            return [*found, values[shape] if shape else 1.0, values.get("gamma", 0.0), *slopes]

        tape = record(coefficients, self.stack.size)
        assert tape is not None
        return tape

    def coefficients(self, entries: Array) -> Array:
        found = run_tape(*self._tape, np.ascontiguousarray(entries))
        if self.equation and (backcast := self._backcast_of_errors(found)):
            found[FIRST_STATE] = backcast.size(found[MEAN])
        return found

    def _system(self, coefficients: Array) -> tuple[recursion.Form, Array, float | None]:
        """The first arguments of each kernel."""
        asymmetry = coefficients[ASYMMETRY] if "gamma" in self.stack.feeds else None
        return self.form, coefficients, asymmetry

    def run(self, coefficients: Array, steps: int | None = None) -> Array:
        """The kernel's record of the first ``steps``, with NaN from any impossible step on."""
        y = self.adjusted(coefficients)[:steps]
        found = np.full((len(y) + 1, 3), np.nan)
        begin = min(self._begin, len(y))
        recursion.forward(*self._system(coefficients), y[begin:], found[begin:])
        return found

    def predictions(self, entries: Array) -> Array:
        """The offset and the state at each step, from nothing but the data before it.

        Until there is enough for a backcast they start from the long-run state, if there is one.
        """
        coefficients = self.coefficients(entries)
        found = self.run(coefficients)[:-1, :2]
        with np.errstate(divide="ignore", invalid="ignore"):
            long_run = self.part._size_recursion(self._by_argument(entries))[-1]
        if not 0 < self.sizes(long_run) < np.inf:
            long_run = np.nan
        backcasts = self._plain_backcasts
        if self.equation:
            backcasts = self._running_backcasts(self.adjusted(coefficients))
        for step, backcast in enumerate(backcasts):
            size = backcast.size(coefficients[MEAN]) if backcast else None
            coefficients[FIRST_STATE] = long_run if size is None else self._state_of(size)
            found[step] = self.run(coefficients, step)[-1, :2]
        return found

    @property
    def is_smooth(self) -> bool:
        """A GARCH's variance is a linear filter of the squares, which feeds back no error."""
        return self.part._by_moment and not self.part._is_logged

    @property
    def has_ridge(self) -> bool:
        """The lags of a persistent series are nearly alike, too."""
        equation = self.equation
        if equation is None:
            return False
        return equation.order > 1 or equation.least_squares.is_far_from_zero

    def sizes(self, states: Array) -> Array:
        return np.exp(states) if self.part._is_logged else states

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        coefficients = self.coefficients(entries)
        if coefficients[RESPONSE] + coefficients[ASYMMETRY] < 0:
            return -np.inf, np.zeros(len(entries))
        y = self.adjusted(coefficients)[self._begin :]
        found = np.empty((len(y) + 1, 3))
        value = recursion.forward(*self._system(coefficients), y, found)
        if not (gradient and np.isfinite(value)):
            return value, np.zeros(len(entries))
        slopes = np.zeros(len(coefficients))
        recursion.backward(*self._system(coefficients), y, found, slopes)
        if self.equation:
            for_locations = found[:-1, 2]
            if backcast := self._backcast_of_errors(coefficients):
                steps = backcast.steps - self._begin
                errors = y[steps] - coefficients[MEAN]
                for_first = -2 * slopes[FIRST_STATE] * backcast.weights * errors
                for_locations[steps] += for_first
                slopes[MEAN] += for_first.sum()
                slopes[FIRST_STATE] = 0.0
            slopes[SLOPES] = for_locations @ self.equation.regressors[self._begin :]
        slopes = pull_back(*self._tape, np.ascontiguousarray(entries), slopes)
        return value if np.isfinite(slopes).all() else -np.inf, slopes

    def log_densities(self, entries: Array) -> Array:
        densities = self.run(self.coefficients(entries))[:-1, 2:]
        return np.where(self.usable, np.where(np.isnan(densities), -np.inf, densities), np.nan)

    def residuals(self, entries: Array) -> Array:
        coefficients = self.coefficients(entries)
        offsets, states = self.predictions(entries).T
        errors = self.adjusted(coefficients) - coefficients[MEAN] - offsets
        return self.law_type(coefficients[SHAPE]).residuals(errors, self.sizes(states))[:, None]

    def draw(
        self, coefficients: Array, state: Array, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array:
        """Locations, sizes and observations, each (paths, steps), from a row of ``run`` on."""
        noise = self.law_type(coefficients[SHAPE]).noise(rng, shape)
        paths = np.empty((3, *shape))
        recursion.simulate(*self._system(coefficients), state, noise, rng, paths)
        return paths

    def _set_start(self, coefficients: Array, initial: Mapping[Hashable, Any]) -> None:
        for name, value in initial.items():
            if name not in self.names.values():
                raise ModelError(
                    f"initial names '{name}', which the model does not move. "
                    f"{suggestion(name, self.names.values())}"
                )
            is_size = name == self.names.get("size")
            if not is_number(value) or (is_size and value <= 0):
                wanted = "a positive number" if is_size else "a number"
                raise ModelError(f"initial['{name}'] must be {wanted}, not {value!r}.")
            if is_size:
                coefficients[FIRST_STATE] = self._state_of(self._size_of(value))
            else:
                coefficients[FIRST_OFFSET] = value - coefficients[MEAN]

    def _with_mean_equation(self, coefficients: Array, rest: Array) -> Array:
        """A simulation keeps any data that the likelihood is conditional on, as its first lags."""
        if not self.equation:
            return rest
        first = self._begin
        given = np.where(np.arange(len(self.values)) < first, self.equation.y, np.nan)
        later = self.equation.continued(coefficients[SLOPES], first, rest, given)
        return np.hstack([given[None, :first], later])

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        coefficients = self.coefficients(entries)
        steps = len(self.values)
        self._set_start(coefficients, initial)
        if np.isfinite(coefficients).all():
            _, sizes, y = self.draw(
                coefficients, self.run(coefficients, 0)[0], (1, steps - self._begin), rng
            )
            if np.isfinite(y).all() and (sizes > 0).all():
                return self._with_mean_equation(coefficients, y).T
        if self.usable.any():  # a predictive check leaves out such a draw
            return np.full((steps, 1), np.nan)
        raise ModelError(
            f"{self.part!r} cannot be simulated: it has no long-run value to start from, or it "
            "explodes or dies out. Give it a number as initial, or weaken its persistence or gain."
        )
