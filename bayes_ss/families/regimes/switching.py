"""Any linear Gaussian model, with parameters that differ by regime."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayes_ss.components.spelling import spelled
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ModelError, listing, shown, suggestion, whole_number
from bayes_ss.families.regimes.base import CHAIN_DOMAINS, RegimeComponent, require_few_histories
from bayes_ss.families.regimes.family import KIM
from bayes_ss.families.regimes.kim import KimBlock
from bayes_ss.messages import snippet
from bayes_ss.model import Model
from bayes_ss.results.family import family_of
from bayes_ss.storage.stored import Unstored, is_storable
from bayes_ss.system.checks import require_no_selection
from bayes_ss.system.context import Context
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile
from bayes_ss.system.parts import (
    named_columns,
    named_parts,
    parameter_names,
    takes_regressors,
    values_by_series,
    with_parameters,
)
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, VaryingScale, freeze

_UNKNOWN = Unstored(is_prior=False)  # makes any argument a parameter, even a flat coefficient


def _in_regime(term: Term, regime: int, switches: list[bool], xp: Any, *values: Any) -> Any:
    own = (v[regime, ...] if flag else v for v, flag in zip(values, switches, strict=True))
    return term.function(xp, *own)


def _around_least_squares(single: ModelParameter, plain: LinearProblem, data: Profile) -> Guess:
    """For coefficients: where they would be without regimes, which may be far from zero."""
    guess = single.guess(data)
    design = plain.design
    seen = ~np.isnan(plain.y)
    columns = design.columns[seen]
    flat = plain.stack.flat == 1
    sizes = np.linalg.norm(columns, axis=0)
    found = np.linalg.lstsq(columns / sizes, (plain.y - design.offset)[seen])[0] / sizes
    centre = plain.centring.coefficients.copy()
    centre[flat] += found[len(found) - flat.sum() :]
    names = [f"{block.context.name}_coefficients" for block in plain.blocks]
    centre = centre[plain.stack.places[names.index(single.name)]["coefficients"]]
    prior = Prior("Normal", {"mu": centre, "sigma": 2 * np.ravel(guess.unit)})
    return Guess(prior, [centre], guess.unit)


@dataclass(frozen=True, repr=False)
class MarkovSwitching(RegimeComponent):
    """A sum of ordinary components, in which some parameters follow a hidden Markov chain.

    The regime at a date sets that date's observation and the move of the states into it. The
    likelihood is Kim's approximation, which merges the laws of the states after each step.

    Parameters
    ----------
    model : Model
        A sum of linear Gaussian components.
    regimes : int, default 2
        How many regimes there are.
    switching : str, sequence of str or mapping
        The parameters of ``model`` that differ by regime, such as ``"level_sigma"``. A mapping
        gives each its values by regime, a prior or None. The first that is not fixed orders the
        regimes.
    transition : matrix, prior or PyMC expression, optional
        Row ``i`` holds the probabilities of moving from regime ``i``, and sums to one. By
        default it is estimated.
    memory : int, default 1
        The filter keeps one normal law of the states for each history of this many regimes. Each
        step up is closer to the exact likelihood, and costs ``regimes`` times as much.

    Examples
    --------
    >>> calm = bs.LocalLevel(sigma=0) + bs.Irregular(sigma=125)
    >>> rare_jumps = [[0.99, 0.01], [0.99, 0.01]]
    >>> model = bs.MarkovSwitching(calm, 2, {"level_sigma": [0, 250]}, rare_jumps)
    >>> model.fit(bs.datasets.load("nile")).regime_probabilities()[1].idxmax().year
    1899
    """

    model: Model
    regimes: int = 2
    switching: Any = None
    transition: Any = None
    memory: int = field(default=1, kw_only=True)

    domains = CHAIN_DOMAINS
    _family = KIM

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.model, Model) and family_of(named_parts(self.model)).is_linear):
            raise ModelError(
                "MarkovSwitching takes a linear Gaussian model first, such as "
                + snippet("bs.LocalLevel() + bs.Irregular()")
                + f", not {shown(self.model)}. For counts, use "
                + snippet("bs.HiddenMarkov(law='poisson')")
                + "."
            )
        if self.series:
            raise ModelError("Give series= to the components inside MarkovSwitching.")
        self._set("memory", whole_number(self.memory, "memory"))
        require_few_histories(self.regimes, self.memory + 1, "a shorter memory")
        given = self.switching
        known = parameter_names(self.model)
        items = list(given.items()) if isinstance(given, Mapping) else given
        items = [items] if isinstance(items, str) else items
        if not (isinstance(items, list | tuple) and items):
            raise ModelError(f"switching must name one or more of {listing(known, 12)}.")
        pairs: list[Any] = [item if isinstance(item, tuple) else (item, None) for item in items]
        for key, _ in pairs:
            if key not in known:
                raise ModelError(f"The model has no parameter '{key}'. {suggestion(key, known)}")
        if any(isinstance(value, VaryingScale) for _, value in pairs):
            raise ModelError("A sigma that switches cannot also be HeavyTailed or Volatile.")
        frozen = tuple((key, freeze(value, key)) for key, value in dict(pairs).items())
        self._set("switching", frozen)
        if (own := f"{self.name or self.default_name}_transition") in known:
            raise ModelError(f"The model has its own '{own}'. Give one of them another name=.")

    @property
    def transform(self) -> str | None:  # type: ignore[override]
        return self.model.transform

    @property
    def spacing(self) -> str:  # type: ignore[override]
        """The chain moves once for each step, whatever its length."""
        needs = {member.spacing for member in self.model.components}
        return next(need for need in ("even", "continuous", "calendar", "any") if need in needs)

    @property
    def _takes_regressors(self) -> bool:
        return bool(self.transition_columns) or any(
            takes_regressors(part) or not is_storable(part) for part in self.model.components
        )

    def _arguments(self, name: str) -> dict[str, str]:
        return {key: key for key in parameter_names(self.model)} | super()._arguments(name)

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        switching = {key: values.get(key, old) for key, old in self.switching}
        shared = {key: value for key, value in values.items() if key not in switching}
        members = list(with_parameters(self.model, shared).values())
        model = Model._restore({"components": members, "transform": self.transform})
        chain = {key: values[key] for key in CHAIN_DOMAINS if key in values}
        return replace(self, model=model, switching=switching, **chain)

    def _values_by_series(self) -> list[Any]:
        return values_by_series(self.model)

    def _inner_sample(self, context: Context) -> Sample:
        """Without the columns of ``X`` that only the transitions use."""
        sample = context.sample
        if sample.X is None or not self.transition_columns:
            return sample
        own = context.numbers(self.transition_columns).columns.difference(named_columns(self.model))
        X = sample.X.drop(columns=own)
        return replace(sample, X=X if X.shape[1] else None)

    def check(self, context: Context) -> None:
        LinearProblem(named_parts(self.model), self._inner_sample(context))  # which checks the data

    def block(self, context: Context) -> KimBlock:
        switching = dict(self.switching)
        freed = with_parameters(self.model, dict.fromkeys(switching, _UNKNOWN))
        sample = self._inner_sample(context)
        plain = LinearProblem(named_parts(self.model), sample, scaled_to=context.steps)
        inner = LinearProblem(freed, sample, scaled_to=context.steps)
        if any(block.lags for block in inner.blocks):
            raise ModelError(
                "A TimeVaryingAR cannot switch, nor matrices that take past. Use "
                + snippet("bs.MarkovRegression(lags=1)")
                + " or "
                + snippet("bs.MarkovAutoregression()")
                + "."
            )
        if any(block.varying for block in plain.blocks):
            raise ModelError(
                "A HeavyTailed or Volatile sigma cannot be inside MarkovSwitching. Let that sigma "
                "switch instead."
            )
        require_no_selection(plain, "MarkovSwitching")
        block = KimBlock(context, plain, inner, self.memory)
        singles = dict(inner.parameters)
        coefficients = [own.coefficient_parameter for own in inner.blocks]
        for key, value in switching.items():
            if key not in singles:
                raise ModelError(f"With these data the model has no '{key}' that could switch.")
            if singles[key] in coefficients:
                guess = partial(_around_least_squares, singles[key], plain)
                singles[key] = replace(singles[key], guess=guess)
            if value is None and key in plain.parameters:  # a component's prior serves each regime
                own = plain.parameters[key]
                switching[key] = None if own.kind is ValueKind.FIXED else own.given
        found = self._declare(block, list(singles.values()), switching)
        block.declared_coefficients = [
            (found[own.coefficient_parameter.name], own.coefficients)
            for own in inner.blocks
            if own.coefficient_parameter
        ]
        block.needs_priors = [found[p.name] for own in inner.blocks for p in own.needs_priors]
        for regime in range(self.regimes):
            for number, term in enumerate(inner.stack.terms):
                switches = [p.name in switching for p in term.inputs]
                function = partial(_in_regime, term, regime, switches)
                inputs = [found[p.name] for p in term.inputs]
                block.feed(f"{regime}/{number}", Term(function, inputs, term.shape))
        self._feed_chain(block)
        return block

    def __repr__(self) -> str:
        given = dict(self.switching)
        shown = given if any(value is not None for value in given.values()) else list(given)
        return super().__repr__().replace(spelled(self.switching), spelled(shown))
