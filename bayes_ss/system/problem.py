"""A model bound to data. Both ways of fitting start from here."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.kalman.likelihood import GRADIENT, log_likelihood
from bayes_ss.kalman.moments import innovations
from bayes_ss.kalman.packed import Packed, system_at
from bayes_ss.kalman.simulate import noise_size, simulate
from bayes_ss.kalman.tape import Tape, pull_back, run_tape
from bayes_ss.messages import Y, advice, of_table, snippet
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.design import Design, profile_of
from bayes_ss.system.differencing import banded_plan
from bayes_ss.system.parameters import Guess, ModelParameter, Profile
from bayes_ss.system.parts import Part, Sum, named_parts, needs_grid, reserved_columns
from bayes_ss.system.stack import Stack
from bayes_ss.system.unestimated import warn_of_unestimated
from bayes_ss.system.values import ValueKind
from bayes_ss.system.varying import apply_varying_scales


def family_of(part: Part) -> "type[Problem] | None":
    return getattr(part, "_family", None)


def bind(parts: Mapping[str, Part], sample: Sample, scaled_to: int | None = None) -> "Problem":
    """The problem of the family that the components call for."""
    kinds = {kind: name for name, part in parts.items() if (kind := family_of(part))}
    if len(kinds) > 1:
        raise ModelError(f"{listing(kinds.values())} cannot be in one model. Keep one of them.")
    return next(iter(kinds), Problem)(parts, sample, None, scaled_to)


def problem_for(model: Sum, y: Any, X: Any = None, transform: str | None = None) -> "Problem":
    """A model bound to a user's data, after the checks that need no parameters."""
    return Problem.checked(named_parts(model), y, X, transform or model.transform)


class Problem:
    is_linear: ClassVar[bool] = True  # and Gaussian
    # A family's subclasses of FamilyStates, Fit and Posterior; None where the usual one serves.
    states_type: ClassVar[Any] = None
    fit_type: ClassVar[Any] = None
    posterior_type: ClassVar[Any] = None

    def __init__(
        self, parts: Mapping[str, Part], sample: Sample, steps: int | None = None,
        scaled_to: int | None = None,
    ) -> None:  # fmt: skip
        """``steps`` is the length of the data, if ``sample`` continues into a forecast.

        ``scaled_to`` is their length at estimation, if more have been appended since.
        """
        self.parts, self.sample = dict(parts), sample
        self.steps = len(sample.index) if steps is None else steps
        self.scaled_to = scaled_to or self.steps
        self.blocks = [
            self._build(name, part, steps is None is scaled_to) for name, part in parts.items()
        ]
        self._check_names()
        self.restack()

    def restack(self) -> None:
        """Stack the blocks. Call it again only after editing those of a problem not yet used."""
        self.stack = Stack(self.blocks, len(self.sample.index), len(self.sample.series))
        self.free: list[ModelParameter] = self.stack.free
        self.parameters: dict[str, ModelParameter] = self.stack.parameters

    def __reduce__(self) -> Any:
        return type(self), (self.parts, self.sample, self.steps, self.scaled_to)  # no closures

    def rebound(self, sample: Sample, steps: int | None = None) -> Self:
        """The same model on data that begin at the same date."""
        return type(self)(self.parts, sample, steps, self.scaled_to)

    @classmethod
    def checked(cls, parts: Mapping[str, Part], y: Any, X: Any, transform: str | None) -> "Problem":
        problem = bind(parts, Sample.read(y, X, transform, needs_grid(parts)))
        problem.require_identified()
        return problem

    def _build(self, name: str, part: Part, check: bool) -> Block:
        series = self.sample.series
        for label in part.series or ():
            if label not in series:
                raise DataError(
                    Y + f" has no column '{label}', which '{name}' describes. "
                    f"{suggestion(label, series)}"
                )
        rows = np.array([series.index(label) for label in part.series or series])
        described = set(part.series or series)
        sharing = [own for own in self.parts.values() if described & set(own.series or series)]
        has_level = any(other.holds_level for other in sharing if other is not part)
        has_constant = any(other.holds_constant for other in sharing)
        reserved = reserved_columns(self.parts)
        context = Context(
            name, self.sample, rows, self.scaled_to, has_level, reserved, has_constant
        )
        if check:
            part.check(context)
        apply_varying_scales(block := part.block(context))
        return block

    def _check_names(self) -> None:
        blocks, sample = self.blocks, self.sample
        outputs = [output.name for block in blocks for output in block.outputs]
        outputs += [block.error_name for block in blocks if block.error_name]
        for names in (outputs, [p.name for block in blocks for p in block.parameters]):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ModelError(
                    f"Two components report {listing(repeated)}. Give one of them another name=."
                )
        if sample.X is not None:
            used = {column for block in blocks for column in block.context.sources(block.columns)}
            if unused := [column for column in sample.X.columns if column not in used]:
                raise DataError(
                    f"No component uses the column {listing(unused)}"
                    + of_table("X")
                    + ". Drop it, or add it to a Regression."
                )
        for row, name in enumerate(sample.series):
            own = [block for block in blocks if row in block.context.rows]
            if not own:
                raise DataError(
                    f"No component describes the column '{name}'"
                    + of_table("y")
                    + ". Drop it, or add it to series=."
                )
            if len(errors := [block.context.name for block in own if block.error_name]) > 1:
                raise ModelError(
                    f"{listing(errors)} are both the observation noise of '{name}'. Keep one."
                )

    @cached_property
    def working(self) -> Array:
        """The data on the scale of the components, or a rough stand-in for that."""
        return self.sample.transformed

    @property
    def latent(self) -> list[ModelParameter]:
        """The parameters that have a value for each step."""
        return [parameter for parameter in self.free if parameter.is_latent]

    @cached_property
    def centring(self) -> tuple[Array, Array, Array]:
        """A number to subtract from each series, and the shift in states and coefficients.

        A diffuse level absorbs it exactly. The filter then loses no digits to a large mean.
        """
        stack, values = self.stack, self.working
        centre = np.zeros(values.shape[1])
        states, coefficients = np.zeros(len(stack.start)), np.zeros(len(stack.flat))
        for block, place in zip(self.blocks, stack.places, strict=True):
            for i, row in enumerate(block.context.rows if block.constant else ()):
                seen = values[~np.isnan(values[:, row]), row]
                if block.constant and centre[row] == 0 and len(seen):
                    centre[row] = np.median(seen)
                    states[place["states"]] += centre[row] * block.constant[0][:, i]
                    coefficients[place["coefficients"]] += centre[row] * block.constant[1][:, i]
        return centre, states, coefficients

    @cached_property
    def usable(self) -> Array:
        """Which values of the sample enter the likelihood: not those whose lags are missing."""
        usable = ~np.isnan(self.sample.values)
        for block in self.blocks:
            usable[np.ix_(block.unknown, block.context.rows)] = False
        return usable

    @cached_property
    def y(self) -> Array:
        """The data as the kernels take them."""
        return np.ascontiguousarray(np.where(self.usable, self.working - self.centring[0], np.nan))

    @cached_property
    def log_jacobian(self) -> float:
        """What turns the density of the transformed data into that of the data."""
        logged = self.sample.transform == "log"
        return -float(self.sample.transformed[self.usable].sum()) if logged else 0.0

    @cached_property
    def packed(self) -> Packed:
        plan = banded_plan(self.stack, self.design, self.y) if self.free else None
        return self.stack.pack(plan=plan)

    def evaluate(
        self, entries: Array, options: int = 0, y: Array | None = None
    ) -> tuple[float, float, Array]:
        """The log-likelihood, the common factor of the variances, and the entries' gradient.

        A linear model takes other data as ``y``, in the form of its own.
        """
        return log_likelihood(self.packed, entries, self.y if y is None else y, options)[:3]

    def through(self, tape: Tape, options: int, point: Array) -> tuple[float, float, Array]:
        """``evaluate`` for a tape that gives the entries, and then a number to add."""
        results = run_tape(*tape, point)
        value, scale, gradient = self.evaluate(results[:-1], options)
        if not np.isfinite(value := value + results[-1]):
            return -np.inf, scale, np.zeros(len(point))
        if not options & GRADIENT:
            return value, scale, np.zeros(len(point))
        return value, scale, pull_back(*tape, point, np.append(gradient, 1.0))

    def log_densities(self, entries: Array) -> Array:
        """Of each value given those before it, as (steps, series); NaN where it is not used."""
        return innovations(self.packed, entries, self.y).log_densities()

    def data_log_densities(self, entries: Array) -> Array:
        """The same in the data's units, whatever the transform."""
        logged = self.sample.transform == "log"
        return self.log_densities(entries) - (self.sample.transformed if logged else 0)

    def residuals(self, entries: Array) -> Array:
        """One-step errors that are standard normal under the model; NaN where there is none."""
        return innovations(self.packed, entries, self.y).errors

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        """New data on the same dates, whose diffuse part starts at its estimate.

        Coefficients with a proper prior are drawn from it, unless a posterior gives them.
        """
        noise = self.noise_for(self.packed, entries, rng, coefficients)
        return simulate(self.packed, entries, self.y, noise) + self.centring[0]

    def noise_for(
        self, packed: Packed, entries: Array, rng: np.random.Generator, coefficients: Array | None
    ) -> Array:
        """The standard normals of one simulation, of which the first set the coefficients."""
        noise = rng.standard_normal(
            noise_size(self.y.shape, len(self.stack.start), len(self.stack.flat))
        )
        if coefficients is not None:
            system = system_at(entries, *packed)
            noise[: len(system.b)] = (coefficients - system.b) / np.where(
                system.s > 0, system.s, np.inf
            )
        return noise

    @property
    def coefficient_names(self) -> list[str]:
        """As rows of a summary."""
        labels = [label for block in self.blocks for label in block.coefficients]
        return (
            [f"{label[1]}[{label[0]}]" for label in labels]
            if len(self.sample.series) > 1
            else labels
        )

    def arbitrary_values(self) -> dict[str, Array]:
        """Valid values of the free parameters with no special relation between them."""
        rng, values = np.random.default_rng(0), {}
        for parameter in self.free:
            lower, upper = parameter.domain.box
            lower = lower if np.isfinite(lower) else min(0.0, upper - 1)
            width = upper - lower if np.isfinite(upper) else 1.0
            base = lower + width * rng.uniform(0.55, 0.75, len(parameter.varying))
            base *= not parameter.is_latent
            values[parameter.name] = parameter.domain.from_base(np, base, parameter.shape)
        return values

    def likely_values(self, profile: Profile | None = None) -> dict[str, Array]:
        """The optimiser's first start, for these data or for those of ``profile``."""
        values = {}
        for p in self.free:
            start = (p.guess(profile) if profile else self.guesses[p.name]).starts[0]
            values[p.name] = p.domain.from_base(np, np.ravel(start) + 0.0 * p.varying, p.shape)
        return values

    @cached_property
    def design(self) -> Design:
        return Design.of(self.stack, self.stack.entries(self.arbitrary_values()))

    @cached_property
    def _residuals(self) -> Array:
        return self.design.residuals(self.y)

    @cached_property
    def profile(self) -> Profile:
        moving = np.zeros(len(self.sample.series), bool)
        for block, constants, links in zip(
            self.blocks, self.stack.constants, self.stack.links, strict=True
        ):
            moving[block.context.rows] |= any(
                link.matrix == "Q" and len(link.weight) for link in constants + links
            )
        return profile_of(self._residuals, self.working, self.sample.series, moving)

    @property
    def is_discrete(self) -> bool:
        """Whether the likelihood is a probability of counts, and not a density."""
        return False

    def refuse_impossible(self, where: str) -> NoReturn:
        """Say why the likelihood may be zero."""
        raise ModelError(
            f"The data are impossible {where}: some observation has no variance, or a stationary "
            "start does not exist. Add "
            + snippet("bs.Irregular()")
            + ", or free or change the fixed values."
        )

    def require_linear(self, action: str, instead: str | None = None) -> None:
        """Another family refuses here what needs a linear Gaussian model."""

    def require_identified(self) -> None:
        """Refuse a model that has no likelihood for these data, whatever its parameters."""
        stack = self.stack
        noisy = [
            link for links in stack.constants + stack.links for link in links
            if link.matrix in ("H", "Q") and len(link.weight)
        ]  # fmt: skip
        if not noisy:
            raise ModelError(
                "The model has no noise, so it cannot explain data. Add "
                + snippet("bs.Irregular()")
                + ", or a sigma above 0."
            )
        _ = self._residuals

    def require_estimable(self, parameters: list[ModelParameter]) -> None:
        """Refuse data that are too short or too regular to say anything about these parameters."""
        if parameters:
            spared = [parameter for block in self.blocks for parameter in block.needs_priors]
            count = sum(len(p.varying) for p in parameters if p not in spared + self.latent)
            self.design.require_observations(self.y, max(2, count))
            _ = self.profile

    def require_identified_without_priors(self) -> None:
        """Maximum likelihood drops the priors that kept sampled coefficients apart."""
        if self.latent:
            raise ModelError(
                "A HeavyTailed or Volatile sigma has a value at each step, which fit cannot "
                "estimate. Use sample."
            )
        if needy := [p.name for block in self.blocks for p in block.needs_priors if p in self.free]:
            raise ModelError(
                f"Only the horseshoe's priors determine {listing(needy)}, "
                + advice("sample_instead", "so fit cannot. Use sample")
                + ", or prior='normal'."
            )
        self.require_distinct_coefficients({p.name for p in self.free})

    def require_distinct_coefficients(self, estimated: Collection[str]) -> None:
        """Check the design as if the coefficients among these parameters had flat priors."""
        chosen = np.zeros(len(self.stack.flat), bool)
        for block, place in zip(self.blocks, self.stack.places, strict=True):
            own = block.coefficient_parameter
            chosen[place["coefficients"]] = own is not None and own.name in estimated
        if chosen.any():
            entries = self.stack.entries(self.arbitrary_values())
            Design.of(self.stack, entries, chosen).residuals(self.y)

    def require_standalone(self, action: str) -> None:
        if tied := [p.name for p in self.free if p.kind is ValueKind.EXPRESSION]:
            raise ModelError(
                f"{listing(tied)} is a PyMC variable or expression, which {action} cannot use. "
                "Call observe inside that PyMC model, or pass a prior such as "
                "pm.HalfNormal.dist(1) instead."
            )

    @cached_property
    def guesses(self) -> dict[str, Guess]:
        return {parameter.name: parameter.guess(self.profile) for parameter in self.free}

    def extended(self, steps: Any, X: Any) -> tuple["Problem", Array]:
        """The problem continued by missing values, and which of the new steps were asked for."""
        future, rows = self.sample.timeline.future(steps)
        problem = self.rebound(self.sample.with_future(future, rows, X), self.steps)
        problem.warn_of_unestimated(future[rows])
        return problem, rows

    def warn_of_unestimated(self, wanted: pd.Index) -> None:
        """Name the effects that act at these dates, though the data could not show them."""
        effects = [effect for block in self.blocks for effect in block.unestimated]
        warn_of_unestimated(effects, wanted)
