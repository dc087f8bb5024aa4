"""Components that give each series its own copy of some states, driven by Gaussian noise.

States are ordered by their role and then by series, so each matrix is a Kronecker product of
the single-series pattern with an identity or with the disturbances' covariance.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component
from bayes_ss.errors import ModelError, choice
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, Correlation
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile, scale_guess
from bayes_ss.system.terms import Term, covariance, squared
from bayes_ss.system.values import (
    ByName,
    Numbers,
    ValueKind,
    Variance,
    as_array,
    freeze,
    kind_of,
    numbers_in,
)

CORRELATION = Correlation()
_LKJ_SHAPE = 2.0


def lkj(size: int, eta: float) -> Prior:
    """Lewandowski, Kurowicka and Joe's law: independent betas on the partial correlations."""
    shape = eta + (size - 2 - np.tril_indices(size, -1)[1]) / 2
    return Prior("Beta", {"alpha": shape, "beta": shape}, f"LKJ(eta={eta:g})")


def correlation_parameter(
    block: Block,
    name: str,
    given: Any,
    axis: Mapping[str, Sequence[Hashable]],
    starts: Callable[[Profile], Sequence[Any]],
    rival_modes: bool = False,
) -> ModelParameter:
    """Declare ``<name>_correlation``, between the labels on one axis."""
    ((dimension, labels),) = axis.items()
    size = len(labels)
    eta = _LKJ_SHAPE
    if isinstance(given, float):
        given = freeze(given + (1 - given) * np.eye(size), name)
    elif kind_of(given) is ValueKind.PRIOR:
        from bayes_ss.bayes.priors import lkj_shape

        given_eta = lkj_shape(given, size)
        if given_eta is not None:  # the default prior, with another shape
            given = None
            eta = given_eta
    return block.parameter(
        f"{name}_correlation",
        given,
        CORRELATION,
        lambda data: Guess(lkj(size, eta), starts(data), rival_modes=rival_modes),
        {dimension: labels, f"other_{dimension}": labels},
    )


def _split_covariance(sigma: Any, series: Sequence[Any], name: str) -> tuple[Any, Any] | None:
    """The sigmas and correlations, if ``sigma`` is a fixed covariance matrix."""
    if not (isinstance(sigma, Variance) and kind_of(sigma) is ValueKind.FIXED and len(series) > 1):
        return None
    if len(numbers_in(sigma.value)) != len(series) ** 2:
        return None
    matrix = as_array(sigma.value, [series, series], f"{name}_sigma")
    if (matrix.diagonal() < 0).any():
        raise ModelError(f"The covariance matrix of '{name}' has a negative variance.")
    sizes = np.sqrt(matrix.diagonal())
    divisor = np.where(sizes > 0, sizes, 1)
    correlation = matrix / np.outer(divisor, divisor) + np.diag(sizes == 0)
    return freeze(sizes, name), freeze(correlation, name)


def shock_names(context: Context, name: str, first: int = 0) -> dict[int, str]:
    """For one disturbance per series, on the states from ``first`` on."""
    if len(context.sample.series) == 1:
        return {first: name}
    return {first + i: f"{name}[{series}]" for i, series in enumerate(context.series)}


def add_means(block: Block) -> None:
    """Make the block's coefficients, if it has any, a constant mean for each series."""
    if block.coefficients:
        block.add("X", np.eye(len(block.coefficients)))
        block.absorbs_constant(coefficients=np.eye(len(block.coefficients)))


def mark_trend(block: Block, level: str, slope: str | None = None) -> None:
    """Say that the first states are levels, and that any next ones are their slopes."""
    context = block.context
    p = block.sizes["series"]
    block.absorbs_constant(states=np.eye(block.sizes["states"], p))
    block.report(level)
    block.breaks = dict.fromkeys(range(p), "level_shift")
    if slope:
        block.state_names = [level] * p + [slope] * p
        block.shock_names = shock_names(context, level) | shock_names(context, slope, p)
        block.monitored = range(2 * p)
        block.breaks |= dict.fromkeys(range(p, 2 * p), "slope_change")
        block.report(slope, np.eye(p, 2 * p, p))


def normal_prior(value: Any, argument: str) -> tuple[Any, Any] | None:
    """The frozen mean and sd of a normal distribution or prior object; None for anything else."""
    if kind_of(value) is not ValueKind.PRIOR or isinstance(value, Unstored):
        return None
    from bayes_ss.bayes.priors import normal_moments

    found = normal_moments(value)
    if found is None:
        return None
    mean, sd = found
    return freeze(mean.squeeze(), argument), freeze(sd.squeeze(), argument)


@dataclass(frozen=True, repr=False)
class Disturbed(Component):
    """A component with one Gaussian disturbance, or more, for each series.

    Parameters
    ----------
    covariance : {"diagonal", "full"}, default "diagonal"
        For several series, ``"full"`` estimates the correlations of their disturbances.
    correlation : float, matrix, prior or PyMC expression, optional
        The correlations of the disturbances of several series: one number for every pair, a
        matrix, or a prior such as ``pm.LKJCorr.dist``. By default ``covariance`` decides.
    """

    covariance: str = field(default="diagonal", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.covariance, "covariance", ["diagonal", "full"])

    def _values_by_series(self) -> list[Any]:
        sigmas = [
            getattr(self, argument) for argument, domain in self.domains.items() if domain == SCALE
        ]
        return [] if self.series else sigmas

    def _disturbance(
        self,
        block: Block,
        name: str,
        sigma: Any,
        correlation: Any,
        size: Callable[[Profile], Array],
        axes: Mapping[str, Sequence[Hashable]] | None = None,
    ) -> Term:
        """Declare ``<name>_sigma`` and ``<name>_correlation``, and give their covariance.

        ``size`` gives the scale of the default prior. There is one disturbance for each series,
        or for each label on the one axis in ``axes``.
        """
        ((dimension, series),) = (axes or {"series": block.context.series}).items()
        if split := _split_covariance(sigma, series, name):
            if correlation is not None:
                raise ModelError(
                    f"'{name}' has both a covariance matrix and a correlation. Give one."
                )
            sigma, correlation = split
        scale = block.parameter(
            f"{name}_sigma",
            sigma,
            SCALE,
            lambda data: scale_guess(size(data)),
            axes or block.context.series_axis,
        )
        p = len(series)
        if p == 1 and correlation is not None:
            raise ModelError(f"'{name}' has a correlation, but describes only one series.")
        has_no_pair = scale.kind is ValueKind.FIXED and np.count_nonzero(scale.fixed_value) < 2
        are_independent = correlation is None and (self.covariance == "diagonal" or has_no_pair)
        if p == 1 or are_independent:
            return squared(scale)

        def starts(data: Profile) -> list[Any]:
            return [0.0] if axes else [0.0, CORRELATION.to_base(data.correlation_of_steps())]

        matrix = correlation_parameter(block, name, correlation, {dimension: series}, starts)
        return Term(covariance, [scale, matrix], (p, p))


@dataclass(frozen=True, repr=False)
class Evolving(Disturbed):
    """A component whose disturbances move states of its own.

    Parameters
    ----------
    initial : (mean, sd), a normal prior or a PyMC variable, optional
        A proper prior for the first states, with one number or one for each state. The mean and
        sd may be PyMC expressions, and a variable on its own is the first states. By default they
        start exactly diffuse, or from their stationary law if they have one.
    """

    initial: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("initial", initial_prior(self.initial))

    def _states(self, context: Context, observed: Any, transition: Any = None) -> Block:
        """A block with these single-series rows of ``Z`` and ``T`` repeated for each series."""
        block = Block(context, np.shape(observed)[-1] * len(context.rows))
        series = len(context.rows)
        block.add("Z", _for_each_series(np.atleast_2d(observed), series))
        if transition is not None:
            block.add("T", _for_each_series(transition, series))
        block.monitored = range(series)
        roles = block.sizes["states"] // series
        for role in range(roles):
            name = f"{context.name}_{role + 1}" if role else context.name
            block.shock_names |= shock_names(context, name, role * series)
        return block


def _for_each_series(pattern: Any, series: int) -> Array:
    return np.array(pattern, float, ndmin=2) if series == 1 else np.kron(pattern, np.eye(series))


def _is_numbers(value: Any) -> bool:
    return isinstance(value, float | Numbers | ByName)


def _is_expression(value: Any) -> bool:
    return kind_of(value) is ValueKind.EXPRESSION


def initial_prior(initial: Any) -> tuple[Any, Any] | None:
    """The argument ``initial``, as a frozen mean and sd."""
    if initial is None:
        return None
    if isinstance(initial, tuple | list) and len(initial) == 2:
        mean = freeze(initial[0], "The mean in initial")
        sd = freeze(initial[1], "The sd in initial")
        is_valid_sd = _is_expression(sd) or (_is_numbers(sd) and (numbers_in(sd) >= 0).all())
        if is_valid_sd and (_is_expression(mean) or _is_numbers(mean)):
            return mean, sd
    elif _is_expression(initial):
        return freeze(initial, "initial"), 0.0
    elif found := normal_prior(freeze(initial, "initial"), "initial"):
        return found
    raise ModelError(
        "initial must be (mean, sd) with sd at least 0, a normal distribution or a named PyMC "
        f"variable, not {initial!r}."
    )


def _for_each_state(given: Any, block: Block, labels: Sequence[Hashable] | None) -> Array:
    """From numbers for each label, each series, each state of one series, or each state."""
    count = block.sizes["states"]
    copies = block.sizes["series"]
    if labels is not None and (isinstance(given, ByName) or np.size(given) == len(labels)):
        return np.repeat(as_array(given, [labels], "initial"), count // len(labels))
    if isinstance(given, ByName):
        return np.tile(as_array(given, [block.context.series], "initial"), count // copies)
    if np.size(given) * copies == count:
        return np.repeat(np.ravel(given), copies)
    return as_array(np.ravel(given).squeeze(), [range(count)], f"initial of '{block.context.name}'")


def _initial_term(
    block: Block, argument: str, given: Any, labels: Sequence[Hashable] | None
) -> Term:
    """Declare a PyMC expression as the mean of the first states, or as their sd."""
    from bayes_ss.pymc_priors import example_of

    context = block.context
    name = f"{context.name}_{argument}"
    is_sd = argument == "initial_sd"
    example = np.asarray(given.example if isinstance(given, Unstored) else example_of(given))
    axes: dict[str, Sequence[Hashable]]
    if example.ndim == 0:
        axes = {}
    elif labels is not None and example.size == len(labels):
        axes = {f"{context.name}_column": labels}
    elif context.series_axis and example.size == len(context.rows):
        axes = context.series_axis
    else:
        axes = {f"{name}_state": range(example.size)}
    positions = np.arange(example.size, dtype=float)
    numbered = ByName(tuple(zip(context.series, positions, strict=False)))
    elements = _for_each_state(numbered if "series" in axes else positions, block, labels)
    guess = Guess(Prior("Normal", {}), [example], np.abs(example).max() or 1.0)
    parameter = block.parameter(name, given, SCALE if is_sd else REAL, lambda _: guess, axes)

    def by_state(xp: Any, value: Any) -> Any:
        spread = xp.reshape(value, (example.size,))[elements.astype(int)]
        return spread * spread if is_sd else spread

    return Term(by_state, [parameter], (len(elements),), diagonal=is_sd)


def apply_initial(
    block: Block, initial: tuple[Any, Any] | None, labels: Sequence[Hashable] | None = None
) -> None:
    """Start all of a block's states from independent normals, if the user asked for that."""
    if initial is None:
        return
    mean, sd = initial
    if _is_expression(mean):
        block.add("a1", 1, _initial_term(block, "initial", mean, labels))
    else:
        block.add("a1", _for_each_state(mean, block, labels))
    if _is_expression(sd):
        block.starts("known")
        block.add("P1", 1, _initial_term(block, "initial_sd", sd, labels))
    else:
        block.starts("wide")
        block.add("P1", np.diag(_for_each_state(sd, block, labels) ** 2))
    block.constant = None
