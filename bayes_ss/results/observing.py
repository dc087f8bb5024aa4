"""From a model and its data to a variable of the user's PyMC model, which is imported only then."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

from bayes_ss.classical.search import sampler_starts
from bayes_ss.errors import ModelError, flag
from bayes_ss.pymc_values import is_symbolic, plain_tensor
from bayes_ss.results.family import problem_in_pymc
from bayes_ss.results.predictions import ReplicateDraw
from bayes_ss.results.without_data import latent_problem
from bayes_ss.system.checks import require_estimable, require_no_selection
from bayes_ss.system.explicit import ExplicitPath
from bayes_ss.system.parts import Sum
from bayes_ss.system.values import ValueKind

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


def observe_model(
    model: Sum, name: str, y: Any, X: Any, transform: str | None, dims: str | Sequence[str] | None
) -> "TensorVariable":
    """With the arguments of ``Model.observe``."""
    if not isinstance(name, str) or not name:
        raise ModelError("observe takes a name first, as in model.observe('sales', y).")
    from bayes_ss.bayes import inputs, observe

    names = observe.dimension_names(dims)
    problem = problem_in_pymc(model, inputs.labelled_data(y, names), X, transform)
    require_no_selection(problem, "observe")
    require_estimable(problem, [p for p in problem.free if p.kind is ValueKind.DEFAULT])
    if is_symbolic(y) and problem.sample.aggregations:
        raise ModelError("With an Aggregate, y must be a table of numbers and not a pm.Data.")
    symbolic = plain_tensor(y) if is_symbolic(y) else None
    starts = sampler_starts(problem)
    return observe.observe(model, problem, name, starts, ReplicateDraw, symbolic, names)


def add_latent_path(
    model: Sum,
    name: str,
    index_or_length: Any,
    X: Any,
    scale: Any,
    series: Sequence[Hashable] | None,
    components: bool,
) -> "TensorVariable":
    """With the arguments of ``Model.latent``."""
    if not isinstance(name, str) or not name:
        raise ModelError("latent takes a name first, as in model.latent('log_rate', y.index).")
    path = ExplicitPath(latent_problem(model, index_or_length, X, series), scale)

    from bayes_ss.bayes.latent import add_path

    return add_path(path, name, flag(components, "components"))
