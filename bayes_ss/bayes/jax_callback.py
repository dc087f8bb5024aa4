"""A function of NumPy arrays as a function of JAX's, with a gradient. Only this imports JAX."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayes_ss.aliases import Array

Arrays = Sequence[Any]  # JAX's, or its stand-ins while it traces
Shape = tuple[int, ...]


def call_back(
    compute: Callable[..., Sequence[Array | float]],
    inputs: Arrays,
    dtypes: Sequence[str],
    shapes: Sequence[Shape],
) -> Arrays:
    """``compute(*inputs)``, which gives floats of these shapes. It takes these ``dtypes``.

    Each array that crosses to Python costs time, so those known while tracing stay on this side.
    """
    traced = [i for i, value in enumerate(inputs) if isinstance(value, jax.core.Tracer)]
    known = {
        i: np.array(inputs[i], dtype, order="C")
        for i, dtype in enumerate(dtypes)
        if i not in traced
    }
    floats = jax.dtypes.canonicalize_dtype(float)  # float32, unless JAX has 64 bits enabled

    def on_host(*values: Any) -> list[Array]:
        given = {
            i: np.array(value, dtypes[i], order="C")
            for i, value in zip(traced, values, strict=True)
        }
        arrays = known | given
        return [np.asarray(out, floats) for out in compute(*map(arrays.get, sorted(arrays)))]

    results = [jax.ShapeDtypeStruct(shape, floats) for shape in shapes]
    arguments = [inputs[i] for i in traced]
    return jax.pure_callback(on_host, results, *arguments, vmap_method="sequential")


def with_gradient(
    function: Callable[[Arrays], Arrays],
    gradient: Callable[[Arrays, Arrays, Any], dict[int, Any]],
    inputs: Arrays,
) -> Arrays:
    """``function(inputs)``, of whose outputs JAX can differentiate the first.

    ``gradient(inputs, outputs, weights)`` is that of the weighted first output, by the position of
    the input. Any other derivative is NaN, where JAX's own default would be a silent zero.
    """
    traced = {i: value for i, value in enumerate(inputs) if isinstance(value, jax.core.Tracer)}
    known = [None if i in traced else value for i, value in enumerate(inputs)]

    def every(values: dict[int, Any]) -> Arrays:
        return [values.get(i, value) for i, value in enumerate(known)]

    @jax.custom_vjp
    def differentiable(values: dict[int, Any]) -> Arrays:
        return function(every(values))

    def forward(values: dict[int, Any]) -> tuple[Arrays, Any]:
        outputs = function(every(values))
        return outputs, (values, outputs)

    def backward(saved: Any, cotangents: Arrays) -> tuple[dict[int, Any]]:
        values, outputs = saved
        weights, *others = cotangents
        found = gradient(every(values), outputs, weights)
        is_undefined = jnp.array([jnp.any(other != 0) for other in others]).any()
        slopes: dict[int, Any] = dict.fromkeys(values)
        for i, value in values.items():
            if jnp.issubdtype(value.dtype, jnp.floating):
                slope = jnp.where(is_undefined, jnp.nan, found.get(i, jnp.nan))
                slopes[i] = jnp.broadcast_to(slope, value.shape).astype(value.dtype)
        return (slopes,)

    differentiable.defvjp(forward, backward)
    return differentiable(traced)
