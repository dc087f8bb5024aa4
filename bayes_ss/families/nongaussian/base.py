"""What a law of the observations says of itself. ``signal`` is the sum of the other components.

A law's log density is split in two. The part that involves the signal is compiled, under the law's
``_code`` in ``kernels/densities.py``, and ``_constant`` gives the rest. Draws, residuals and
moments come from the shared distribution that ``_distribution`` names. To add a law, write its
class and its branch of the kernel.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component
from bayes_ss.components.time_varying import TimeVarying
from bayes_ss.data.sample import subject
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError, is_number
from bayes_ss.families.distributions import Distribution, Values
from bayes_ss.messages import advice, keyword
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Profile
from bayes_ss.system.terms import Term, itself

WIDEST_SIGNAL = 4.0  # an sd of a log or log odds beyond which moments say nothing
_LARGEST_SIGNAL = 300.0  # the square of its exponential is finite


class Observed(NamedTuple):
    """One series."""

    y: Array  # NaN where missing
    size: Array  # the exposure or the trials; NaN where it is not known
    known: int  # how many steps there were at estimation; scales are measured on those


@dataclass(frozen=True, repr=False)
class LawComponent(Component):
    """The law of the observations given the signal."""

    # Below, `phi` holds one series' parameters, in the order of `domains`.
    spacing = "any"
    _code: ClassVar[int]
    _is_additive: ClassVar[bool] = False  # y is the signal plus an error
    _is_exponential: ClassVar[bool] = False  # the signal is the log of y's scale
    _size_argument: ClassVar[str | None] = None
    _fixed_parameters: ClassVar[tuple[float, ...]] = ()  # in place of phi, for the kernels
    _has_quasi_likelihood: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        argument = self._size_argument
        if not argument or isinstance(self._size, str | TimeVarying):
            return
        if np.ndim(self._size) > 0:
            dated = self._size.index if isinstance(self._size, pd.Series | pd.DataFrame) else None
            self._set(argument, TimeVarying(np.array(self._size), dated))
        elif not (is_number(self._size) and self._size > 0):
            raise ModelError(
                f"{argument} must be a positive number, a Series, or the name of a column of X, "
                f"not {self._size!r}."
            )

    @property
    def _size(self) -> Any:
        return getattr(self, self._size_argument) if self._size_argument else 1.0

    @property
    def _own_columns(self) -> tuple[Hashable, ...]:
        return (self._size,) if isinstance(self._size, str) else ()

    @property
    def _has_link(self) -> bool:
        return not self._is_additive

    def _sizes(self, context: Context) -> Array:
        given = self._size
        argument = str(self._size_argument)
        if isinstance(given, str):
            given = context.regressors([given]).to_numpy()
        elif isinstance(given, TimeVarying):
            values = np.asarray(given.values)
            columns = [(), (1,), (len(context.rows),)]
            if values.dtype.kind not in "iuf" or values.shape[1:] not in columns:
                raise DataError(f"{argument} must be numbers: one column, or one for each series.")
            given = values.reshape(len(values), -1)[given._rows(context, len(values), argument)]
        return np.broadcast_to(np.asarray(given, float), (len(context.index), len(context.rows)))

    def _observed(self, context: Context) -> list[Observed]:
        sizes = self._sizes(context)
        values = context.sample.transformed
        return [
            Observed(values[:, row], sizes[:, i], context.steps)
            for i, row in enumerate(context.rows)
        ]

    def _require_support(self, context: Context) -> None:
        if context.sample.transform and not self._is_additive:
            raise ModelError(
                f"{type(self).__name__} describes the data as they are. Drop "
                + keyword("transform", "log")
                + "."
            )
        self._require_sizes(context)
        for name, data in zip(context.series, self._observed(context), strict=True):
            which = subject(name, context.sample.series)
            with np.errstate(invalid="ignore"):
                faults = self._faults(data)
            for fault, is_faulty in faults.items():
                wrong = is_faulty & ~np.isnan(data.y)
                if wrong.any():
                    raise DataError(
                        which + f" {fault} at {dates(context.index[wrong])}, which "
                        f"{type(self).__name__} does not allow. Correct it, or "
                        + advice("blank_the_series", "set y to NaN")
                        + " there."
                    )

    def _require_sizes(self, context: Context) -> None:
        """Also where y is missing, since forecasts and components use them there."""
        sizes = self._sizes(context)
        argument = self._size_argument
        wrong = (sizes < 0) | np.isinf(sizes)
        if argument == "trials":
            wrong |= np.floor(sizes) < sizes
        if wrong.any():
            kind = "whole" if argument == "trials" else "finite"
            raise DataError(
                f"{argument} must be a {kind} number that is not negative, but is not at "
                f"{dates(context.index[wrong.any(axis=1)])}. Correct it."
            )

    def block(self, context: Context) -> Block:
        block = Block(context)
        name = context.name
        for argument in self.domains:
            block.parameter(
                f"{name}_{argument}",
                getattr(self, argument),
                self._domain(argument),
                partial(self._guess, argument),
                context.series_axis,
            )
        for parameter, term in zip(block.parameters, self._for_phi(block.parameters), strict=True):
            block.feed(parameter.name, term)
        if self._own_columns:
            block.use(context.regressors(self._own_columns))
            block.unknown[:] = False
        block.add("H", np.eye(len(context.rows)))  # for the checks of the linear part alone
        block.error_name = name
        return block

    def _for_phi(self, parameters: list[ModelParameter]) -> list[Term]:
        return [itself(parameter) for parameter in parameters]

    def _domain(self, argument: str) -> Domain:
        return self.domains[argument]

    def _guess(self, argument: str, data: Profile) -> Guess:
        raise NotImplementedError

    def _faults(self, data: Observed) -> dict[str, Array]:
        """Where the data are outside the support, by what is wrong."""
        return {}

    def _working(self, data: Observed) -> Array:
        """A signal near each observation, for a law that is not additive."""
        raise NotImplementedError

    def _bounded(self, signal: Array) -> Array:
        """An overflow in a few wild paths would turn every quantile into NaN."""
        return signal if self._is_additive else np.minimum(signal, _LARGEST_SIGNAL)

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        """The ``shift`` and the ``size`` that ``kernels.densities`` needs."""
        raise NotImplementedError

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        """The terms of each log density that the kernels leave out, and their derivatives."""
        raise NotImplementedError

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        """That of the observations. ``size`` is the exposure or the trials."""
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, signal: Array, size: Array, phi: Array) -> Array:
        return self._distribution(signal, size, phi).draw(rng, signal.shape)

    def _cdf(self, y: Array, signal: Array, size: Array, phi: Array) -> tuple[Array, Array]:
        """The chances of less than ``y``, and of at most ``y``."""
        return self._distribution(signal, size, phi).cdf_limits(y)

    def _moments(self, signal: Array, size: Array, phi: Array) -> tuple[Values, Values]:
        """The mean and the variance of an observation."""
        return self._distribution(signal, size, phi).moments()

    def _reported(self, signal: Array, size: Array, phi: Array) -> Array:
        """What results show under the law's name, unless that is an additive error."""
        mean, _ = self._moments(signal, size, phi)
        return np.asarray(mean)
