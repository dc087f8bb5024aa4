"""Forecasts and components as variables of the user's PyMC model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_ss.errors import ModelError, whole_number
from bayes_ss.results.predictions import ConditionalDraw

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


def conditional(
    name: str, observed: str, *, steps: Any = 0, component: str | None = None
) -> "TensorVariable":
    """Add an observed series' future, or a component's path, to the current ``pm.Model``.

    Call it after ``pm.sample``, and draw it with ``pm.sample_posterior_predictive``. The states
    are inferred from the data under the inputs that were fitted, and changes by ``pm.set_data``
    or ``pm.do`` act on top. Each such variable draws its own path of the states.

    Parameters
    ----------
    name : str
        The name of the new variable.
    observed : str
        The name that was given to ``Model.observe``.
    steps : int or list of dates, default 0
        How far to forecast, or at which dates. Regressors and offsets must reach that far. With 0
        the variable lies on the data's own dates.
    component : str, optional
        A name from ``components()``, for that path on the model's scale. By default the variable
        is the series itself in the data's units: the signal, with new observation noise.

    Returns
    -------
    TensorVariable
        With a row for each date, and a column for each series if there are several.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     _ = (bs.LocalLevel(38) + bs.Irregular(123)).observe("flow", bs.datasets.load("nile"))
    ...     bs.conditional("next_decade", "flow", steps=10).type.shape
    (10,)
    """
    from bayes_ss.bayes.conditional import CurrentSeries
    from bayes_ss.bayes.observe import current_model, require_unused
    from bayes_ss.bayes.records import find_record

    if not all(isinstance(text, str) and text for text in (name, observed)):
        raise ModelError("conditional takes two names, as in conditional('next_year', 'sales').")
    model = current_model(None, "Call conditional inside the `with` block of the sampled one.")
    require_unused(name, model)
    is_count = np.ndim(steps) == 0 and isinstance(steps, int | np.integer)
    if is_count and whole_number(steps, "steps", 0) == 0:
        steps = None
    series = CurrentSeries(find_record(observed, model), model)
    draw = ConditionalDraw(series.problem, steps, component)
    return series.add(name, draw, draw.index, draw.labels)
