"""A graph keeps the length that its data had, whatever ``pm.set_data`` does to them."""

import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayes_ss.data.inputs import Input
from bayes_ss.errors import DataError


def with_length(value: TensorVariable, is_valid: TensorVariable, message: str) -> TensorVariable:
    """The value, or a ``DataError`` when it is computed after a ``pm.set_data`` that resized it."""
    return value if value.type.shape[0] else CheckAndRaise(DataError, message)(value, is_valid)


def fitted_rows(name: str, found: Input, value: TensorVariable) -> TensorVariable:
    """An input as the likelihood takes it. Rows that are added later serve only forecasts."""
    shape = found.example.shape
    if shape:
        is_fixed = found.index is not None and found.dimension is None
        is_valid = (pt.eq if is_fixed else pt.ge)(value.shape[0], shape[0])
        message = (
            f"'{name}' had {shape[0]} rows when the series was observed, and pm.set_data must "
            "keep a row for each of those dates. For other dates, call observe again."
        )
        value = with_length(value, is_valid, message)[: shape[0]]
    return pt.specify_shape(pt.cast(value, "float64"), shape)
