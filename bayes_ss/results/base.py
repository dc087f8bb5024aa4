"""What a result holds: a model, its data and its draws, as they are appended to and stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ModelError, listing, warn
from bayes_ss.results.appending import Appended
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import bind
from bayes_ss.results.varying import central_values
from bayes_ss.results.weights import Weights
from bayes_ss.storage.files import Saveable
from bayes_ss.storage.stored import TheModel
from bayes_ss.system.parts import Sum, named_parts
from bayes_ss.system.problem import Problem

if TYPE_CHECKING:  # users get their own model back, with all its methods
    from bayes_ss.model import Model


def _fingerprint(problem: Problem, draws: Draws) -> float:
    """The log-likelihood at the first draw."""
    values = {name: value[0] for name, value in draws.values.items()}
    return problem.evaluate(problem.stack.entries(values))[0]


def require_same_free(problem: Problem, saved: Iterable[str]) -> None:
    """A model with functions is given again to ``load``, perhaps without what ``fix`` held."""
    if differing := sorted({p.name for p in problem.free}.symmetric_difference(saved)):
        raise ModelError(
            f"Only one of this model and the saved one estimates {listing(differing)}. Pass "
            "load the model as it was fitted, with the same values held by fix."
        )


def warn_if_changed(saved: float, found: float) -> None:
    if not np.isclose(found, saved, rtol=1e-6):
        warn(
            f"The log-likelihood was {saved:.6g} when this was saved, and is now {found:.6g}. A "
            "function of the model, a fixed value or a holiday calendar has changed."
        )


class ResultBase(Saveable, ABC, stored=False):
    _appended: Appended | None = None

    _picks: Any = slice(None)  # which draws of the estimation serve, after data were appended

    def __init__(self, model: Sum, problem: Problem, draws: Draws) -> None:
        self.model = cast("Model", model)
        self._estimated_on = problem
        self._draws = draws

    @cached_property
    def _problem(self) -> Problem:
        """Of all the data. After ``append`` it is built only if something needs the past."""
        problem = self._estimated_on
        return problem.rebound(self._sample) if self._appended else problem

    @property
    def _sample(self) -> Sample:
        return (self._appended or self._estimated_on).sample

    @cached_property
    def _ready_to_append(self) -> Appended:
        return self._appended or Appended.nothing_to(self._problem, self._draws)

    def append(self, y: Any, X: Any = None) -> Self:
        """Take in later observations, with no new estimation. A fit keeps its parameters.

        Parameters
        ----------
        y : Series, DataFrame or array
            The later observations. Without dates they are taken as the next steps.
        X : DataFrame, Series or array, optional
            Regressors at their dates, unless the first ``X`` had those.

        Returns
        -------
        Fit or Posterior
            A new result of the same kind, of all the data. This one is unchanged.
        """
        return self._with(self._ready_to_append.with_data(y, X))

    def _with(self, appended: Appended, weights: Weights | None = None) -> Self:
        """A copy that has seen these data, without what was cached from the earlier ones."""
        result = object.__new__(type(self))
        for key, value in vars(self).items():
            if not isinstance(getattr(type(self), key, None), cached_property):
                vars(result)[key] = value
        result._appended = appended
        return result

    def _to_store(self) -> dict[str, Any]:
        """Appended data are stored as they came, and loading appends them again."""
        problem = self._estimated_on
        draws = self._first_draws
        return {
            "model": TheModel(self.model.components, self.model.transform),
            "sample": self._sample,
            "ends": [problem.steps, *(self._appended.ends if self._appended else ())],
            "values": draws.values,
            "shape": draws.shape,
            "seed": draws.seed,
            "check": _fingerprint(problem, draws),
        }

    @property
    def _first_draws(self) -> Draws:
        return self._appended.draws if self._appended else self._draws

    @classmethod
    @abstractmethod
    def _rebuild(cls, problem: Problem, state: dict[str, Any]) -> "ResultBase":
        """The result of the estimation, from what was stored."""

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "ResultBase":
        sample = state["sample"]
        steps, *ends = state["ends"]
        problem = bind(named_parts(state["model"]), sample.head(steps), steps)
        require_same_free(problem, [key for key in state["values"] if key in problem.parameters])
        result = cls._rebuild(problem, state)
        warn_if_changed(state["check"], _fingerprint(result._problem, result._draws))
        if not ends:
            return result
        appended = result._ready_to_append
        for end in ends:
            appended = appended.up_to(sample.head(end))
        return result._with(appended, state.get("weights"))

    @abstractmethod
    def _uncertain_draws(self) -> Draws:
        """Values of the parameters whose spread shows their uncertainty."""

    @cached_property
    def _centre(self) -> dict[str, Array]:
        return central_values(self._problem, self._draws)
