"""The posterior of pooled series."""

import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from bayes_ss.aliases import Array, Seed
from bayes_ss.errors import DataError, ModelError, listing, seed_from
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.family import bind
from bayes_ss.results.posterior import MOST_POINTWISE, Posterior
from bayes_ss.results.workings import left_out_of
from bayes_ss.storage.detaching import detached
from bayes_ss.storage.files import Saveable
from bayes_ss.storage.stored import TheModel
from bayes_ss.system.parts import Sum, named_parts
from bayes_ss.system.problem import Problem

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


def regressors_of(X: Any, key: Hashable) -> Any:
    if isinstance(X, Mapping) and key not in X:
        raise DataError(f"X has no regressors for the series '{key}'.")
    return X[key] if isinstance(X, Mapping) else X


def _shown_by_any(problems: Iterable[Problem]) -> frozenset[Hashable]:
    """The columns whose effects some series shows, and passes on through a hierarchical prior."""
    blocks = [block for problem in problems for block in problem.blocks]
    shared = [block for block in blocks if "hierarchical" in block.coefficient_priors]
    return frozenset(column for block in shared for column in block.varied)


class PooledPosterior(Saveable, Mapping[Hashable, Posterior]):
    """A ``Posterior`` for each pooled series, looked up by its key as in a dict."""

    def __init__(
        self,
        idata: "xr.DataTree",
        model: Sum,
        problems: Mapping[Hashable, Problem],
        names: dict[str, str],
        own: Collection[str],
        priors: dict[str, list[str]],
        seed: int,
        observed: str = "y",
        scenarios: Mapping[Hashable, Mapping[str, Array]] | None = None,
    ) -> None:
        """``scenarios`` has, by series, the values that are not as the trace has them."""
        from bayes_ss.bayes.containers import groups_of

        self._groups = groups_of(idata)
        self._observed = observed
        self._model = model
        self._problems = problems
        shown = _shown_by_any(problems.values())
        for problem in problems.values():
            problem.learnt_elsewhere = shown
        self._names = names  # of each parameter's variable in the trace
        self._own = own  # the parameters that have a value for each series
        self._priors = priors
        self._seed = seed
        posterior = self._groups["posterior"]
        self._shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self._scenarios = scenarios or {}
        self._values = {
            key: posterior[name].transpose("chain", "draw", ...).to_numpy()
            for key, name in names.items()
            if name in posterior
        }
        self._positions = {key: position for position, key in enumerate(self._problems)}

    @classmethod
    def from_pymc(
        cls,
        idata: "xr.DataTree",
        name: str,
        *,
        model: "pm.Model | None" = None,
        random_seed: Seed = 0,
    ) -> "PooledPosterior":
        """The posterior of series that ``observe_pooled`` added to your own PyMC model.

        It follows ``pm.set_data`` and ``pm.do`` as ``Posterior.from_pymc`` does.

        Parameters
        ----------
        idata : DataTree or InferenceData
            What ``pm.sample`` gave.
        name : str
            The name that was given to ``observe_pooled``.
        model : pymc.Model, optional
            By default, the one whose ``with`` block is open.
        random_seed : int, Generator or None, default 0
            For the draws of states and forecasts. None gives fresh ones.

        Returns
        -------
        PooledPosterior
            A ``Posterior`` for each series.
        """
        from bayes_ss.bayes.containers import container
        from bayes_ss.bayes.evaluation import groups_in
        from bayes_ss.bayes.observe import current_model
        from bayes_ss.bayes.records import find_pooled_record

        model = current_model(
            model, "Call from_pymc inside its `with` block, or pass it as model=."
        )
        record = find_pooled_record(name, model)
        seed = seed_from([seed_from(random_seed), *name.encode()])
        groups = groups_in(idata, model)
        traced = {key for key, variable in record.names.items() if variable in groups["posterior"]}
        problems = {}
        scenarios = {}
        for key, (problem, values) in record.scenarios(groups, model).items():
            problems[key] = problem
            kept = traced - set(problem.inputs)
            scenarios[key] = {name: draws for name, draws in values.items() if name not in kept}
        return cls(
            container(groups),
            record.model,
            problems,
            record.names,
            record.own,
            record.priors,
            seed,
            name,
            scenarios,
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": detached(self._model)}

    def _to_store(self) -> dict[str, Any]:
        return {
            "model": TheModel(self._model.components, self._model.transform),
            "samples": {key: problem.sample for key, problem in self._problems.items()},
            "groups": self._public_groups(),
            "seed": self._seed,
            "names": self._names,
            "own": sorted(self._own),
            "priors": self._priors,
            "observed": self._observed,
            "scenarios": self._scenarios,
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        from bayes_ss.bayes.containers import container

        parts = named_parts(state["model"])
        problems = {key: bind(parts, sample) for key, sample in state["samples"].items()}
        return cls(
            container(state["groups"]),
            state["model"],
            problems,
            state["names"],
            state["own"],
            state["priors"],
            state["seed"],
            state.get("observed", "y"),  # the first release did not store it
            state.get("scenarios"),
        )

    def _public_groups(self) -> Mapping[str, Any]:
        return self._groups

    @cached_property
    def idata(self) -> Any:
        """The draws of the whole model, in the installed ArviZ's container, ready for ``az.loo``.

        ``log_likelihood`` and ``posterior_predictive`` hold each observation's density and
        replicate given all the others, along one axis with labels such as ``"north, 2024-01"``.
        They are left out beyond 20 million numbers each.
        """
        from bayes_ss.bayes.containers import container
        from bayes_ss.results.groups import pooled_pointwise_groups

        problems = self._problems
        observations = sum(problem.usable.sum() for problem in problems.values())
        found = None
        if math.prod(self._shape) * observations <= MOST_POINTWISE:
            with suppress(ModelError):  # some models have none
                found = {key: left_out_of(posterior) for key, posterior in self.items()}
        pointwise = pooled_pointwise_groups(self._groups, problems, self._observed, found)
        return container(self._groups | pointwise)

    def __getitem__(self, key: Hashable) -> Posterior:
        position = self._positions[key]
        problem = self._problems[key]
        scenario = self._scenarios.get(key, {})
        values = {}
        for parameter in problem.free:
            if parameter.name in scenario:
                draws = scenario[parameter.name]
            elif parameter.name in self._own:
                draws = self._values[parameter.name][:, :, position]
            else:
                draws = self._values[parameter.name]
            values[parameter.name] = draws.reshape(self._shape + parameter.shape)
        return Posterior(
            self._model,
            problem,
            values,
            self._shape,
            self._priors,
            {},
            seed_from([self._seed, position]),
            prior=None,
        )

    # A mapping would compare the posteriors, which are made anew at each look-up.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        draws = "{} chains of {}".format(*self._shape)
        return f"Pooled posterior of {self._model!r}\n{len(self)} series: {listing(self)}; {draws}"

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._problems)

    def __len__(self) -> int:
        return len(self._problems)

    def forecast(self, steps: Any, X: Any = None) -> dict[Hashable, Forecast]:
        """Forecast each series from its own last date.

        Parameters
        ----------
        steps : int or list of dates
            How far ahead, or at which dates.
        X : DataFrame or dict of DataFrames, optional
            The future regressors, for all the series or for each by its key.

        Returns
        -------
        dict
            A ``Forecast`` for each key. Draws with the same number share their parameters.
        """
        return {
            key: posterior.forecast(steps, regressors_of(X, key)) for key, posterior in self.items()
        }
