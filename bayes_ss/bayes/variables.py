"""Turn each kind of parameter value into a variable of the current PyMC model."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.random.type import RandomType

from bayes_ss.aliases import Array
from bayes_ss.bayes.labels import matched_by_label, warn_of_lost_labels
from bayes_ss.bayes.resizing import fitted_rows
from bayes_ss.bayes.started import started
from bayes_ss.bayes.tape_ops import taped
from bayes_ss.bayes.transforms import TRANSFORMS
from bayes_ss.errors import ModelError
from bayes_ss.pymc_priors import example_of, in_words
from bayes_ss.pymc_values import has_dims, is_symbolic, variable_maker
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.domains import REAL, Correlation
from bayes_ss.system.parameters import Guess, ModelParameter
from bayes_ss.system.problem import Problem
from bayes_ss.system.stack import Stack
from bayes_ss.system.terms import same, square
from bayes_ss.system.values import ValueKind, Variance


def random_ancestors(variable: Any) -> list[Any]:
    return [
        found
        for found in ancestors([variable])
        if found.owner
        and isinstance(found.owner.op, RNGConsumerOp)
        and not isinstance(found.type, RandomType)
    ]


def variable_from(prior: Any, name: str, shape: tuple[int, ...]) -> Any:
    """A new variable from a distribution or a prior object. A scalar one serves each element."""
    if is_symbolic(prior):
        # Resizing makes a copy, so the caller's distribution can be used again.
        size = shape if prior.ndim == 0 else ()
        return pm.modelcontext(None).register_rv(change_dist_size(prior, size, expand=True), name)
    make = variable_maker(prior)
    if shape and not has_dims(prior):
        with pm.Model(model=None):
            trial = make(name)
        if trial.ndim == 0 and len(random_ancestors(trial)) == 1:
            return variable_from(trial, name, shape)
    return make(name)


class Variables:
    """Adds one observed series' parameters to the current model."""

    def __init__(
        self, observed: str, labelled: bool = True, labels_from: pm.Model | None = None
    ) -> None:
        """``labels_from`` is the user's model, if the current one is only for a trial."""
        self.model = pm.modelcontext(None)
        self.observed = observed
        self.labelled = labelled
        self.labels_from = labels_from or self.model
        self.names: dict[str, str] = {}  # from each parameter to the variable that holds it
        self.priors: dict[str, list[str]] = {}  # in words, for each varying element
        self.shared: list[Any] = []

    def data(self, value: Any, fixed_shape: bool = False) -> Any:
        """A shared variable. A constant would make the compiled graph depend on the data."""
        value = np.array(value)
        name = f"{self.observed}_input_{len(self.shared)}"
        self.shared.append(pytensor.shared(value, name, shape=value.shape if fixed_shape else None))
        return self.shared[-1]

    def _argument(self, value: Any) -> Any:
        """An argument of a default prior, which in a user's model must be a constant.

        Posterior predictive sampling would take a shared one for changed data, and draw the
        parameter from its prior again.
        """
        value = np.array(value, float)
        return pt.constant(value, dtype="float64") if self.labelled else self.data(value, True)

    def dimension(self, name: str, labels: Sequence[Hashable]) -> str:
        """Register labels, under a longer name if the model has others under this one."""
        if len(kinds := set(map(type, labels))) > 1 or tuple in kinds:  # nutpie refuses these
            labels = list(map(str, labels))
        while name in self.model.named_vars or self.model.coords.get(name, tuple(labels)) != tuple(
            labels
        ):
            name = f"{self.observed}_{name}"
        if name not in self.model.coords:
            self.model.add_coord(name, labels)
        return name

    def unused(self, name: str) -> str:
        while self.model.name_for(name) in self.model.named_vars:
            name = f"{self.observed}_{name}"
        return name

    def _dims(self, parameter: ModelParameter) -> tuple[str, ...] | None:
        if not (self.labelled and parameter.shape):
            return None
        return tuple(self.dimension(name, labels) for name, labels in parameter.axes.items())

    def _keep(self, parameter: ModelParameter, value: Any) -> Any:
        """See that the trace will hold the value."""
        model = self.model
        traced = value in model.free_RVs or value in model.deterministics
        if not traced:
            value = pm.Deterministic(self.unused(parameter.name), value, dims=self._dims(parameter))
        self.names[parameter.name] = value.name
        return value

    def of(self, problem: Problem, starts: Mapping[str, Array]) -> dict[str, Any]:
        """The variable of each free parameter."""
        values = {}
        for p in problem.free:
            if p.input is not None:
                values[p.name] = fitted_rows(p.name, p.input, p.given)
            elif p.kind is ValueKind.DEFAULT:
                values[p.name] = self.default(p, problem.guesses[p.name], starts.get(p.name))
            else:
                values[p.name] = self.given(p)
        if any(block.log_priors for block in problem.blocks):
            name = "heavy_tails" if problem.latent else "joint_prior"
            pm.Potential(self.unused(name), problem.stack.log_prior(values, pt))
        return values

    def default(self, parameter: ModelParameter, guess: Guess, start: Array | None) -> Any:
        domain = parameter.domain
        prior = guess.prior
        count = len(parameter.varying)
        origin, stretch = prior.placement(domain)
        direct = domain.is_elementwise and (origin, stretch) == (0, 1)
        shape = parameter.shape if direct else (count,)

        def data(value: Any) -> Any:
            return self._argument(np.broadcast_to(np.ravel(value), count).reshape(shape))

        arguments = {key: data(value) for key, value in prior.arguments.items()}
        name = self.unused(parameter.name if direct else f"{parameter.name}_base")
        dims = self._dims(parameter) if direct else None
        family = prior.family_type
        startable = family.from_keywords(arguments) if family.started_transform else None
        if start is not None and startable is not None:
            value = started(name, startable, data(prior.variable_at(start, domain)), dims)
        else:
            if family.transform:
                arguments["default_transform"] = TRANSFORMS[family.transform]
            value = getattr(pm, prior.family)(name, **arguments, shape=shape, dims=dims)
        if not direct:
            base = self._argument(origin) + self._argument(stretch) * value
            if not domain.is_elementwise:
                base = taped(
                    partial(domain.from_base, shape=parameter.shape), base, count, self._argument
                )
            value = base.reshape(parameter.shape)
        self.priors[parameter.name] = prior.describe(count)
        return self._keep(parameter, value)

    def given(self, parameter: ModelParameter) -> Any:
        """The variable for a prior or an expression of the user's."""
        squared = isinstance(parameter.given, Variance)
        value = parameter.given.value if squared else parameter.given
        if isinstance(value, Unstored):
            value.create_variable(parameter.name)
        if parameter.kind is ValueKind.PRIOR:
            stem = parameter.name.removesuffix("_sigma")
            name = f"{stem}_variance" if squared else parameter.name
            shape = () if isinstance(parameter.domain, Correlation) else parameter.shape
            value = variable_from(value, self.unused(name), shape)
            self._check_support(parameter, value)
            if (
                value.ndim == len(parameter.shape)
                and value.name not in self.model.named_vars_to_dims
            ):
                self._label(parameter, value)
            text = _describe(value)
        else:
            text = "set by the PyMC model"
        self.priors[parameter.name] = [f"variance ~ {text}" if squared else text] * len(
            parameter.varying
        )
        value = self._shaped(parameter, value)
        if value.dtype != "float64":
            value = pt.cast(value, "float64")
        value = self._keep(parameter, pt.sqrt(value) if squared else value)
        if parameter.domain == REAL:
            return value
        allowed = parameter.domain.allows(pt, pt.specify_shape(value, parameter.shape))
        return pt.switch(allowed, value, np.nan)  # NaN gives -inf

    def entries(self, stack: Stack, values: dict[str, Any]) -> Any:
        """The system's entries, from the variable of each free parameter."""
        values = {name: pt.cast(value, "float64") for name, value in values.items()}
        if all(term.is_fixed or term.function in (same, square) for term in stack.terms):
            return pt.as_tensor(stack.entries(values, pt))
        ends = np.cumsum([0] + [int(np.prod(p.shape)) for p in stack.free]).tolist()

        def function(xp: Any, vector: Any) -> Any:
            parts = {
                p.name: vector[a:b].reshape(p.shape)
                for p, a, b in zip(stack.free, ends, ends[1:], strict=False)
            }
            return stack.entries(parts, xp)

        return taped(
            function,
            pt.concatenate([value.ravel() for value in values.values()]),
            ends[-1],
            self._argument,
        )

    def _label(self, parameter: ModelParameter, variable: Any) -> None:
        if (dims := self._dims(parameter)) and variable.type.shape == parameter.shape:
            self.model.named_vars_to_dims[variable.name] = dims

    def _shaped(self, parameter: ModelParameter, value: Any) -> Any:
        shape = parameter.shape
        if value.ndim == 0 and isinstance(parameter.domain, Correlation):  # the same for all pairs
            return value * (1 - np.eye(shape[0])) + np.eye(shape[0])
        if value.ndim == 0 and (parameter.domain.is_elementwise or len(parameter.varying) == 1):
            return pt.broadcast_to(value, shape) if shape else value
        if self.labelled:
            warn_of_lost_labels(parameter, value, self.model)
        value = matched_by_label(parameter, value, self.labels_from)
        found = value.type.shape
        if None in found:  # as for pm.Data, which may be resized
            found = example_of(value).shape
        if not shape and found == (1,):
            return value.reshape(())
        if found != shape:
            raise ModelError(_wrong_shape(parameter, found))
        return value

    def _check_support(self, parameter: ModelParameter, variable: Any) -> None:
        if variable not in self.model.free_RVs:
            return
        if variable.dtype.startswith("int"):
            raise ModelError(
                f"The prior of {parameter.name} is discrete. Give it a continuous one."
            )
        if parameter.is_scale and self.model.rvs_to_transforms[variable] is None:
            raise ModelError(
                f"The prior of {parameter.name} allows negative values. Use one on positive "
                "numbers, such as pm.HalfNormal.dist, or truncate it with pm.Truncated.dist(..., "
                "lower=0)."
            )


def _wrong_shape(parameter: ModelParameter, found: tuple[int, ...]) -> str:
    needed = f"shape {parameter.shape}" if parameter.shape else "one number"
    message = f"{parameter.name} needs {needed}, but its PyMC variable has shape {found}."
    if parameter.is_scale and len(found) > len(parameter.shape):
        message += (
            " For a sigma that changes with time, give its square to bs.LinearGaussian, as a "
            "covariance wrapped in bs.TimeVarying."
        )
    return message


def _describe(variable: Any) -> str:
    if variable not in random_ancestors(variable):
        return "set by the PyMC model"
    return in_words(variable)
