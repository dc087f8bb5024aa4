"""The posterior of pooled series."""

from collections.abc import Hashable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from bayes_ss.aliases import Seed
from bayes_ss.errors import DataError, ModelError, listing, seed_from
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.family import bind
from bayes_ss.results.posterior import Posterior
from bayes_ss.storage.files import Saveable
from bayes_ss.storage.stored import TheModel
from bayes_ss.system.parts import named_parts


def regressors_of(X: Any, key: Hashable) -> Any:
    if isinstance(X, Mapping) and key not in X:
        raise DataError(f"X has no regressors for the series '{key}'.")
    return X[key] if isinstance(X, Mapping) else X


class PooledPosterior(Saveable, Mapping[Hashable, Posterior]):
    """A ``Posterior`` for each series by its key. ``idata`` holds the whole model."""

    def __init__(self, idata: Any, record: Any, seed: int) -> None:
        from bayes_ss.bayes.containers import groups_of

        self.idata, self._seed, self._names = idata, seed, record.names
        self._model, self._problems, self._own, self._priors = (
            record.model,
            record.problems,
            record.own,
            record.priors,
        )
        posterior = groups_of(idata)["posterior"]
        self._shape = posterior.sizes["chain"], posterior.sizes["draw"]
        if absent := [name for name in record.names.values() if name not in posterior]:
            raise ModelError(f"The posterior lacks '{absent[0]}'. Keep it in var_names.")
        self._values = {
            key: posterior[name].transpose("chain", "draw", ...).to_numpy()
            for key, name in record.names.items()
        }
        self._positions = {key: position for position, key in enumerate(self._problems)}

    @classmethod
    def from_pymc(
        cls, idata: Any, name: str, *, model: Any = None, random_seed: Seed = 0
    ) -> "PooledPosterior":
        """The series that ``observe_pooled`` added as ``name``, in ``model`` or the current one."""
        from bayes_ss.bayes.observe import current_model
        from bayes_ss.bayes.records import find_pooled_record

        model = current_model(
            model, "Call from_pymc inside its `with` block, or pass it as model=."
        )
        record = find_pooled_record(name, model)
        return cls(idata, record, seed_from([seed_from(random_seed), *name.encode()]))

    def _to_store(self) -> dict[str, Any]:
        return {
            "model": TheModel(self._model.components, self._model.transform),
            "samples": {key: problem.sample for key, problem in self._problems.items()},
            "groups": self._public_groups(),
            "seed": self._seed,
            "names": self._names,
            "own": sorted(self._own),
            "priors": self._priors,
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        from bayes_ss.bayes.containers import container

        parts = named_parts(state["model"])
        problems = {key: bind(parts, sample) for key, sample in state["samples"].items()}
        record = SimpleNamespace(**state, problems=problems)
        return cls(container(state["groups"]), record, state["seed"])

    def _public_groups(self) -> Mapping[str, Any]:
        from bayes_ss.bayes.containers import groups_of

        return groups_of(self.idata)

    def __getitem__(self, key: Hashable) -> Posterior:
        position, problem = self._positions[key], self._problems[key]
        values = {
            p.name: (
                self._values[p.name][:, :, position]
                if p.name in self._own
                else self._values[p.name]
            ).reshape(self._shape + p.shape)
            for p in problem.free
        }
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
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        draws = "{} chains of {}".format(*self._shape)
        return f"Pooled posterior of {self._model!r}\n{len(self)} series: {listing(self)}; {draws}"

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._problems)

    def __len__(self) -> int:
        return len(self._problems)

    def forecast(self, steps: Any, X: Any = None) -> dict[Hashable, Forecast]:
        """Each series from its own last date. Draws with the same number share their parameters."""
        return {
            key: posterior.forecast(steps, regressors_of(X, key)) for key, posterior in self.items()
        }
