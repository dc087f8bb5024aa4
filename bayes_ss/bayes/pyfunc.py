"""Hand nutpie a log density that is a Python function.

nutpie neither exports nor documents its way of taking one, so only this module uses it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayes_ss.aliases import Array


def nutpie_model(
    make_log_density: Callable[[], Callable[[Array], tuple[float, Array]]],
    expand: Callable[[Array], dict[str, Array]],
    shapes: Mapping[str, tuple[int, ...]],
    centre: Array,
    half_width: Array,
) -> Any:
    """``expand`` turns a point into the arrays that are kept, which have these ``shapes``.

    Chains start uniformly within ``half_width`` of ``centre``.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    def initial(seed: int) -> Array:
        return centre + half_width * np.random.default_rng(seed).uniform(-1, 1, len(centre))

    return from_pyfunc(
        len(centre),
        make_log_density,
        lambda *seeds: expand,
        [np.dtype(float)] * len(shapes),
        list(shapes.values()),
        list(shapes),
        make_initial_point_fn=initial,
    )


def nutpie_takes_functions() -> bool:
    """Whether the installed nutpie samples a standard normal that is given in this way."""
    import nutpie

    def standard_normal(point: Array) -> tuple[float, Array]:
        return -0.5 * float(point @ point), -point

    def expand(point: Array) -> dict[str, Array]:
        return {"x": point.copy()}

    try:
        model = nutpie_model(lambda: standard_normal, expand, {"x": (1,)}, np.zeros(1), np.ones(1))
        nutpie.sample(model, draws=10, tune=20, chains=1, seed=1, progress_bar=False)
    except Exception:  # a changed interface may fail in any way
        return False
    return True
