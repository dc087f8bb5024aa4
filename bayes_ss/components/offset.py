"""A term of the signal that the user gives."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component
from bayes_ss.components.time_varying import input_of
from bayes_ss.data.tables import as_table, has_names, is_labelled
from bayes_ss.data.timeline import as_time_index, dates
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.pymc_values import is_symbolic
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.values import ByName, Numbers, ValueKind, freeze, kind_of


def _as_numbers(values: Array) -> Numbers:
    return Numbers(values.tobytes(), values.shape)


@dataclass(frozen=True, repr=False, eq=False)
class Offset(Component):
    """A given term of the signal: a known effect, or a mean that your PyMC model computes.

    It is on the scale of the other components: logs under ``transform="log"`` or ``Poisson``.
    Rows past the end of ``y`` serve forecasts and ``append``.

    Parameters
    ----------
    values : float, array-like, Series, DataFrame or PyTensor expression
        A row for each date, or one number for all. For several series, or pooled ones, a table
        has a column for each, matched by name if it has names. Anything else is added to each.
    index : index-like, optional
        The date of each row. By default it is the index of a Series or a DataFrame, or the coords
        of an expression's ``dims``. Other rows follow those of ``y``, and then its later steps.

    Examples
    --------
    >>> nile = bs.datasets.load("nile")
    >>> dam = bs.Offset(-250.0 * (nile.index.year > 1898), nile.index, name="dam")
    >>> fit = (bs.LocalLevel(0) + dam + bs.Irregular()).fit(nile)
    >>> round(fit.components()["level"].mean.iloc[-1])
    1099
    """

    values: Any
    index: Any = None

    default_name = "offset"
    spacing = "any"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.index is not None:
            self._set("index", as_time_index(self.index, "Offset"))
        if isinstance(self.values, Numbers | ByName):
            return
        kind = kind_of(self.values)
        if kind in (ValueKind.PRIOR, ValueKind.DEFAULT):
            raise ModelError(
                "Offset takes numbers, or an expression of named PyMC variables such as "
                "pm.Normal('effect') * x. To estimate a coefficient, use Regression."
            )
        if kind is ValueKind.FIXED and not np.isscalar(self.values):
            self._set("values", self._frozen_table())
        elif kind is ValueKind.FIXED or is_symbolic(self.values):
            self._set("values", freeze(self.values, "The value of Offset"))
        if is_symbolic(self.values) and self.values.ndim > 2:
            raise ModelError(
                f"The expression of Offset has {self.values.ndim} axes. Give it time as the "
                "first, and for several series those as the second."
            )

    def _frozen_table(self) -> Numbers | ByName:
        table = as_table(self.values, "Offset")
        if self.index is None and is_labelled(self.values):
            self._set("index", table.index)
        if table.shape[1] == 1:
            return _as_numbers(table.to_numpy()[:, 0])
        if not has_names(self.values):
            return _as_numbers(table.to_numpy())
        return ByName(tuple((name, _as_numbers(own.to_numpy())) for name, own in table.items()))

    @property
    def _identity(self) -> tuple[Any, ...]:
        index = None if self.index is None else tuple(self.index)
        return self.name, self.series, self.values, index

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Offset) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _is_undated(self) -> bool:
        """Whether it holds numbers that follow the rows of ``y``."""
        return isinstance(self.values, Numbers) and self.index is None

    def check(self, context: Context) -> None:
        if self._is_undated:
            context.sample.warn_of_undated(self.values.shape[0], f"'{context.name}'")

    def block(self, context: Context) -> Block:
        block = Block(context)
        if kind_of(self.values) is ValueKind.FIXED:
            self._add_numbers(block)
        else:
            self._add_input(block)
        _require_values(block)
        block.report(context.name)
        return block

    def _table(self, context: Context) -> Array:
        if not isinstance(self.values, ByName):
            return np.asarray(self.values).reshape(self.values.shape[0], -1)
        columns = dict(self.values.items)
        for name in context.series:
            if name not in columns:
                raise DataError(
                    f"'{context.name}' has no column for the series '{name}'. "
                    f"{suggestion(name, columns)}"
                )
        return np.column_stack([columns[name] for name in context.series])

    def _add_numbers(self, block: Block) -> None:
        context = block.context
        if isinstance(self.values, float):
            block.add("d", np.full(len(context.rows), self.values))
            return
        table = self._table(context)
        _require_columns(table.shape[1], context)
        rows = context.sample.rows_in(self.index, len(table), f"'{context.name}'")
        values = np.where(rows[:, None] < 0, np.nan, table[rows])
        values = np.broadcast_to(values, (len(rows), len(context.rows)))
        is_needed = context.observed | ~context.observed.any(axis=1, keepdims=True)
        block.unknown = (np.isnan(values) & is_needed).any(axis=1)
        block.add("d", np.nan_to_num(values)[..., None])

    def _add_input(self, block: Block) -> None:
        context = block.context
        each_series = np.ones(len(context.rows))
        found = input_of(context, context.name, self.values, self.index, context.series)
        if found.is_random:  # a draw from a wide prior would mislead the checks and the starts
            found = replace(found, example=np.zeros(found.example.shape))
        if found.example.ndim == 0:
            rows = np.zeros(len(context.index), int)
        else:
            rows = context.sample.rows_in(found.index, len(found.example), f"'{context.name}'")
        width = found.example.shape[1] if found.example.ndim == 2 else 1
        _require_columns(width, context)
        term = block.input_term(context.name, found, (width, 1))
        block.add_by_date("d", each_series if width == 1 else 1, term, rows)
        block.unknown = rows < 0


def _require_columns(count: int, context: Context) -> None:
    if count not in (1, len(context.rows)):
        raise DataError(
            f"'{context.name}' has {count} columns, but describes {listing(context.series)}. Give "
            "it time as its first axis. Columns are told apart by the names of a DataFrame, or by "
            "the coords of an expression's dims."
        )


def _require_values(block: Block) -> None:
    """It may lack them only where the data are missing too, and not in a forecast."""
    context = block.context
    is_observed = context.observed.any(axis=1)
    steps = np.arange(len(is_observed))
    is_ahead = steps > steps[is_observed].max(initial=-1)
    is_forecast = is_ahead & (steps >= context.steps)
    absent = block.unknown & (is_observed | is_forecast | is_ahead.all())
    if absent.any():
        raise DataError(
            f"'{context.name}' has no value for {dates(context.index[absent])}. An Offset needs a "
            "row for every date that is observed, appended or forecast."
        )


def follows_rows_of_y(component: Component) -> bool:
    """Whether it is an offset whose numbers have no dates."""
    return isinstance(component, Offset) and component._is_undated
