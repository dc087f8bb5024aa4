"""Call the user's functions once, on PyTensor variables, and convert the graphs that they give."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.type import RandomType

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.equations import Density, Equation, Equations, Move, log_match
from bayes_ss.tape.conversion.draws import Randomness
from bayes_ss.tape.conversion.graphs import convert
from bayes_ss.tape.symbols import Symbol, flat, inputs

if TYPE_CHECKING:  # which calls this module
    from bayes_ss.families.nonlinear.component import Nonlinear

_LATER = "/later"  # the next state, under a name that no parameter has
_POISSON = "pm.Poisson.dist(pt.exp(state[0]))"


def _tensor(value: Any) -> Any:
    """Nested lists may mix numbers and tensors, and a vector of one element serves as a number."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return pt.as_tensor(value).astype("float64")
    items = [_tensor(item) for item in value]
    if len({item.ndim for item in items}) > 1:
        return pt.concatenate([item.ravel() for item in items])
    return pt.stack(items)


def _generators(outputs: list[Any]) -> list[Any]:
    return [item for item in graph_inputs(outputs) if isinstance(item.type, RandomType)]


class _Tracer:
    def __init__(self, model: "Nonlinear", regressors: int) -> None:
        self.model = model
        self.variables: dict[str, Any] = {}
        self.scalars: dict[Any, Any] = {}  # by variable
        self.parameters = flat(*(self.declare(key, *p.shape) for key, p in model.parameters))
        self.known = flat(self.declare("step", dtype="int64"), self.declare("X", regressors))

    def declare(self, name: str, *shape: int, dtype: str = "float64") -> Array:
        self.variables[name] = pt.tensor(name, dtype=dtype, shape=shape)
        scalars = inputs(*shape)
        self.scalars[self.variables[name]] = scalars
        return scalars

    def call(self, argument: str, read: Any = _tensor) -> Any:
        given = getattr(self.model, argument)
        if not callable(given):
            return read(np.asarray(given))
        try:
            variables = {key: self.variables[key] for key in self.model._takes[argument]}
            return read(given(**variables))
        except Exception as error:
            raise ModelError(
                f"The function for {argument} does not work on PyTensor values: "
                f"{type(error).__name__}: {error}. Use pytensor.tensor, with pt.switch in place "
                "of if. The state is a vector, with as many elements as initial_mean."
            ) from error

    def _require_known(self, argument: str, outputs: list[Any], allowed: Any = ()) -> None:
        for item in set(graph_inputs(outputs)).difference(allowed):
            is_known = isinstance(item, Constant | SharedVariable) or item in self.scalars
            if isinstance(item.type, RandomType) or not is_known:
                raise ModelError(
                    f"The function for {argument} uses a random or outside variable. Pass a PyMC "
                    "variable in parameters, and a distribution as observation_law or "
                    "transition_law."
                )

    def converted(self, argument: str, output: Any) -> Array:
        self._require_known(argument, [output])
        try:
            return convert([output], self.scalars)[0]
        except (AssertionError, IndexError, TypeError, ValueError) as error:
            raise ModelError(
                f"The function for {argument} cannot be evaluated: {error}. Check its shapes and "
                "indices; no shape may depend on a value."
            ) from error

    def vector(self, argument: str, size: int | None = None) -> Array:
        value = self.converted(argument, self.call(argument))
        if value.squeeze().ndim > 1 or value.size == 0 or size not in (None, value.size):
            expected = "a vector" if size is None else f"{size} numbers, as initial_mean does"
            raise ModelError(f"{argument} must give {expected}, but has shape {value.shape}.")
        return value.ravel()

    def covariance(self, argument: str, size: int) -> Array:
        value = self.converted(argument, self.call(argument))
        if value.shape == (size, size):
            return value
        if value.size == 1 or value.shape == (size,):
            return np.diag(np.broadcast_to(value.ravel(), size))
        raise ModelError(
            f"{argument} has shape {value.shape}, but must be {size} x {size}, or {size} "
            "variances, or one variance for all."
        )

    def _laws(self, argument: str) -> list[Any]:
        """Those of the next state may include expressions with no noise."""
        laws = self.call(argument, lambda found: found)
        laws = list(laws) if isinstance(laws, list | tuple) else [laws]
        are_random = [isinstance(law, Variable) and bool(_generators([law])) for law in laws]
        is_transition = argument == "transition_law"
        if not (any(are_random) and (is_transition or all(are_random))):
            example = "pm.StudentT.dist(4, mu=state[0])" if is_transition else _POISSON
            raise ModelError(
                f"{argument} must return a PyMC distribution, such as {example}, or a list with "
                f"one for each {'state' if is_transition else 'series'}."
            )
        laws = [
            law if is_random else _tensor(law)
            for law, is_random in zip(laws, are_random, strict=True)
        ]
        if any(item.name and _generators([item]) for item in ancestors(laws) if item.owner):
            raise ModelError(
                f"{argument} uses a variable of a PyMC model. Make the law with .dist, and "
                "declare what it depends on in parameters."
            )
        self._require_known(argument, laws, _generators(laws))
        return laws

    def _draws(self, laws: list[Any]) -> tuple[Array, list[Array]]:
        """A seed, and what it gives from each law."""
        randomness = Randomness(Symbol())
        draws = convert(laws, self.scalars | dict.fromkeys(_generators(laws), randomness))
        return flat(randomness.seed), draws

    def move(self, size: int) -> Move:
        import pymc as pm

        laws = self._laws("transition_law")
        seed, draws = self._draws(laws)
        if len(flat(*draws)) != size:
            raise ModelError(
                f"transition_law must give {size} states, as initial_mean does, not "
                f"{len(flat(*draws))}."
            )
        laters = []
        terms = []
        for law, draw in zip(laws, draws, strict=True):
            laters.append(self.declare(_LATER, *np.shape(draw), dtype=law.dtype))
            if not _generators([law]):
                terms.append(flat(*map(log_match, flat(laters[-1]), flat(draw))).sum())
                continue
            with suppress(NotImplementedError, RuntimeError, ValueError, ModelError):
                term = pm.logp(law, self.variables[_LATER])
                terms.append(flat(self.converted("transition_law", term)).sum())
        share_noise = sum(len(_generators([law])) for law in laws) > len(_generators(laws))
        has_density = len(terms) == len(laws) and not share_noise
        return Move((seed, flat(*draws)), flat(*laters), sum(terms) if has_density else None)

    def law(self) -> tuple[Array, Density]:
        import pymc as pm

        laws = self._laws("observation_law")
        ys = []
        terms = []
        is_discrete = []
        seed, draws = self._draws(laws)
        for law, draw in zip(laws, draws, strict=True):
            ys.append(self.declare("y", *draw.shape, dtype=law.dtype))
            try:
                term = pm.logp(law, self.variables["y"])
            except (NotImplementedError, RuntimeError, ValueError) as error:
                raise ModelError(
                    "PyMC cannot derive the density of observation_law. Give "
                    "observation_log_density instead."
                ) from error
            terms.append(self.converted("observation_law", term))
            is_discrete += ["float" not in law.dtype] * ys[-1].size
        y = flat(*ys)
        log_densities = flat(*terms)
        if len(log_densities) != len(y):  # some law is a joint one
            log_densities = flat(log_densities.sum())
        drawn = seed, flat(*draws)
        return y, Density(log_densities, np.array(is_discrete), drawn)

    def log_density(self, series: int) -> tuple[Array, Density]:
        shape = (series,) if series > 1 else ()
        y = flat(self.declare("y", *shape))
        terms = self.vector("observation_log_density")
        if len(terms) not in (1, series):
            raise ModelError(
                "observation_log_density must give one number, or one for each of the "
                f"{series} series, not {len(terms)}."
            )
        return y, Density(terms, np.zeros(series, bool), None)


def trace(model: "Nonlinear", regressors: int, series: int) -> Equations:
    """``series`` is needed only for a log density, which does not say how many there are."""
    tracer = _Tracer(model, regressors)
    start = tracer.vector("initial_mean")
    if model.states and len(start) not in (1, len(model.states)):
        raise ModelError(
            f"states has {len(model.states)} names, but initial_mean has {len(start)}."
        )
    size = len(model.states or start)
    state = tracer.declare("state", size)

    def equation(mean: Array, covariance: str) -> Equation:
        return Equation(state, mean, tracer.covariance(covariance, len(mean)))

    initial = equation(np.resize(start, size), "initial_covariance")
    transition: Equation | Move
    if model.transition_law:
        transition = tracer.move(size)
    else:
        transition = equation(tracer.vector("transition", size), "state_covariance")
    observation: Equation | Density
    if model.observation:
        observation = equation(tracer.vector("observation"), "observation_covariance")
        y = inputs(len(observation.mean.value))
    elif model.observation_law:
        y, observation = tracer.law()
    else:
        y, observation = tracer.log_density(series)
    return Equations(tracer.parameters, state, tracer.known, y, initial, transition, observation)
