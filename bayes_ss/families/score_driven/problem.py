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
from bayes_ss.families.score_driven.kernels.recursion import FIRST_OFFSET, FIRST_STATE, MEAN, SHAPE
from bayes_ss.families.score_driven.laws import LAWS, PoissonLaw
from bayes_ss.families.whole import WholeModelProblem
from bayes_ss.messages import keyword
from bayes_ss.system.parts import Part, family_part
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.recording import Tape, record

if TYPE_CHECKING:  # which names this problem's family
    from bayes_ss.families.score_driven.base import ScoreComponent


class ScoreProblem(WholeModelProblem):
    """The entries are the component's own parameters, and a tape maps them to the recursion's."""

    instead_of_adding = "Use it alone. ScoreLocationScale moves a location and a scale together."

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

    def _check(self, sample: Sample) -> None:
        """Appended data come this way too."""
        kind = type(self.part).__name__
        law = self.law_type
        if len(sample.series) > 1:
            raise DataError(
                f"{kind} describes one series, but y has {len(sample.series)}. Fit each column "
                "on its own."
            )
        if sample.X is not None:
            raise DataError(f"{kind} takes no regressors. Drop X.")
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
    def persistence_parameters(self) -> list[str]:
        (name,) = self.parts
        return [f"{name}_{argument}" for argument in self.part._persistence]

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

    @cached_property
    def _running_backcasts(self) -> list[Backcast | None]:
        if not self._is_backcast:
            return []
        return running_backcasts(self.values[: self.scaled_to], self.law_type.is_located)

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
            values = dict(zip(self.stack.feeds, entries, strict=True))
            found = [*part._location_recursion(values), *part._size_recursion(values)]
            start = self._size_start
            if start in values:
                found[FIRST_STATE] = self._state_of(self._size_of(values[start]))
            elif backcast:
                found[FIRST_STATE] = self._state_of(backcast.size(found[MEAN]))
            shape = self.law_type.shape_argument
            return [*found, values[shape] if shape else 1.0]

        tape = record(coefficients, self.stack.size)
        assert tape is not None
        return tape

    def coefficients(self, entries: Array) -> Array:
        return run_tape(*self._tape, np.ascontiguousarray(entries))

    def run(self, coefficients: Array, steps: int | None = None) -> Array:
        """The kernel's record of the first ``steps``, with NaN from any impossible step on."""
        y = self.values[:steps]
        found = np.full((len(y) + 1, 3), np.nan)
        recursion.forward(self.form, coefficients, y, found)
        return found

    def predictions(self, entries: Array) -> Array:
        """The offset and the state at each step, from nothing but the data before it.

        Until there is enough for a backcast they start from the long-run state, if there is one.
        """
        coefficients = self.coefficients(entries)
        found = self.run(coefficients)[:-1, :2]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = dict(zip(self.stack.feeds, entries, strict=True))
            long_run = self.part._size_recursion(values)[-1]
        if not 0 < self.sizes(long_run) < np.inf:
            long_run = np.nan
        for step, backcast in enumerate(self._running_backcasts):
            size = backcast.size(coefficients[MEAN]) if backcast else None
            coefficients[FIRST_STATE] = long_run if size is None else self._state_of(size)
            found[step] = self.run(coefficients, step)[-1, :2]
        return found

    @property
    def is_smooth(self) -> bool:
        """A GARCH's variance is a linear filter of the squares, which feeds back no error."""
        return self.part._by_moment and not self.part._is_logged

    def sizes(self, states: Array) -> Array:
        return np.exp(states) if self.part._is_logged else states

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        coefficients = self.coefficients(entries)
        found = np.empty((len(self.values) + 1, 3))
        value = recursion.forward(self.form, coefficients, self.values, found)
        if not (gradient and np.isfinite(value)):
            return value, np.zeros(len(entries))
        slopes = np.zeros(len(coefficients))
        recursion.backward(self.form, coefficients, self.values, found, slopes)
        slopes = pull_back(*self._tape, np.ascontiguousarray(entries), slopes)
        return value if np.isfinite(slopes).all() else -np.inf, slopes

    def log_densities(self, entries: Array) -> Array:
        densities = self.run(self.coefficients(entries))[:-1, 2:]
        return np.where(self.usable, np.where(np.isnan(densities), -np.inf, densities), np.nan)

    def residuals(self, entries: Array) -> Array:
        coefficients = self.coefficients(entries)
        offsets, states = self.predictions(entries).T
        errors = self.values - coefficients[MEAN] - offsets
        return self.law_type(coefficients[SHAPE]).residuals(errors, self.sizes(states))[:, None]

    def draw(
        self, coefficients: Array, state: Array, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array:
        """Locations, sizes and observations, each (paths, steps), from a row of ``run`` on."""
        noise = self.law_type(coefficients[SHAPE]).noise(rng, shape)
        paths = np.empty((3, *shape))
        recursion.simulate(self.form, coefficients, state, noise, rng, paths)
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

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        coefficients = self.coefficients(entries)
        steps = len(self.values)
        self._set_start(coefficients, initial)
        if np.isfinite(coefficients).all():
            _, sizes, y = self.draw(coefficients, self.run(coefficients, 0)[0], (1, steps), rng)
            if np.isfinite(y).all() and (sizes > 0).all():
                return y.T
        if self.usable.any():  # a predictive check leaves out such a draw
            return np.full((steps, 1), np.nan)
        raise ModelError(
            f"{self.part!r} cannot be simulated: it has no long-run value to start from, or it "
            "explodes or dies out. Give it a number as initial, or weaken its persistence or gain."
        )
