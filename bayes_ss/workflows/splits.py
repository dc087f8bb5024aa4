"""Fit a model to the data before some date, seeing nothing of what follows."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.auto.automatic import Auto
from bayes_ss.auto.mixture import Mixture
from bayes_ss.components.offset import follows_rows_of_y
from bayes_ss.data.calendar import locate
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, ModelError, choice, shown, suggestion
from bayes_ss.messages import argument_named
from bayes_ss.model import Model
from bayes_ss.results.family import family_of, read_for
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.parts import follows_calendar, named_parts
from bayes_ss.system.settings import SAMPLING_METHODS

ModelOrRule = Model | Auto | Callable[..., Model | Auto]


def require_model_or_rule(model: object) -> None:
    if isinstance(model, type) and issubclass(model, Model | Auto):
        raise ModelError(f"Pass bs.{model.__name__}(), with its brackets, not the class.")
    if not (isinstance(model, Model | Auto) or callable(model)):
        raise ModelError(
            "model must be a model, or a function from the data to one, such as bs.default_model, "
            f"not {shown(model)}."
        )


def model_for(rule: ModelOrRule, y: Any, X: Any) -> Model | Auto:
    if isinstance(rule, Model | Auto):
        return rule
    model = rule(y) if X is None else rule(y, X)
    if not isinstance(model, Model | Auto):
        raise ModelError(f"The function given as model must return one, not {shown(model)}.")
    return model


def sample_for(model: ModelOrRule, y: Any, X: Any, transform: str | None) -> Sample:
    """The data on the steps that the model will have. A rule's may follow the calendar."""
    if not isinstance(model, Model):
        return Sample.read(y, X, transform).with_opening()
    parts = named_parts(model)
    sample = read_for(parts, y, X, transform)
    return sample.with_opening() if follows_calendar(parts) else sample


def refuse_needless_draws(model: ModelOrRule, method: str, options: Mapping[str, Any]) -> None:
    """Whoever gives ``draws`` for the fit of a linear Gaussian model has meant to sample."""
    is_linear = isinstance(model, Model) and family_of(named_parts(model)).is_linear
    if method == "mle" and is_linear and "draws" in options:
        raise ModelError(
            "Other keywords go to fit, which takes no 'draws' for a model whose forecasts are "
            "exact. To sample, pass method='nuts' or 'importance'."
        )


def _check_options(options: dict[str, Any], method: Callable[..., Any]) -> None:
    taken = {"self", "y", "X", "transform", "method", "random_seed"}
    known = [name for name in signature(method).parameters if name not in taken]
    for name in options:
        if name not in known:
            raise ModelError(
                f"Other keywords go to {method.__name__}, which takes no '{name}' here. "
                f"{suggestion(name, known)}"
            )


class Splits:
    """``model`` may be a function of the data so far, such as ``default_model``."""

    def __init__(
        self,
        model: ModelOrRule,
        y: Any,
        X: Any,
        transform: str | None,
        method: str,
        options: dict[str, Any],
    ) -> None:
        choice(method, "method", ["mle", *SAMPLING_METHODS])
        require_model_or_rule(model)
        fit = Auto.fit if isinstance(model, Auto) else Model.fit
        _check_options(options, fit if method == "mle" else Model.sample)
        refuse_needless_draws(model, method, options)
        self.model = model
        self.transform = transform
        self.method = method
        self.options = options
        self.sample = sample_for(model, y, X, transform)
        self.index = self.sample.index
        components = model.components if isinstance(model, Model) else ()
        if self.sample.given is not None and any(map(follows_rows_of_y, components)):
            raise DataError(
                "y has absent or unsorted dates, so its parts cannot be matched to numbers that "
                "have none. Give the Offset an index."
            )
        self.y = self.sample.to_pandas(self.sample.values)

    @property
    def is_open(self) -> Array:
        """For each step, whether it has an observation or usually would."""
        return self.sample.timeline.is_usual() | ~np.isnan(self.sample.values).all(axis=1)

    def position(self, date: Any, argument: str) -> int:
        """The step at a date, which must leave some data before it."""
        subject = argument_named(argument)
        position, _ = locate(self.sample.timeline, date, subject, exact=False)
        if not 0 < position < len(self.index):
            raise DataError(
                subject + f" is {label(date)}, but must lie after {label(self.index[0])} and by "
                f"{label(self.index[-1])}."
            )
        return position

    def regressors(self, first: int, end: int) -> pd.DataFrame | None:
        """Categories keep their type and order, which a few rows of text would not settle."""
        if self.sample.X is None:
            return None
        X = self.sample.X.reindex(self.index[first:end])
        for name, levels in self.sample.levels.items():
            X[name] = pd.Categorical(X[name].where(X[name].isin(levels)), levels)
        return X

    def _before(
        self, end: int
    ) -> tuple[Model | Auto, pd.Series | pd.DataFrame, pd.DataFrame | None]:
        y = self.y.iloc[:end]
        X = self.regressors(0, end)
        return model_for(self.model, y, X), y, X

    def _sampling(self, seed: int) -> dict[str, Any]:
        own = {"transform": self.transform, "random_seed": seed}
        return {"progressbar": False, "method": self.method} | self.options | own

    def fit(self, end: int, seed: int) -> Fit | Posterior | Mixture:
        """From the first ``end`` steps, by whichever method was asked for."""
        model, y, X = self._before(end)
        if self.method != "mle":
            return model.sample(y, X, **self._sampling(seed))
        return model.fit(y, X, transform=self.transform, random_seed=seed, **self.options)

    def posterior(self, end: int, seed: int) -> Posterior:
        model, y, X = self._before(end)
        if isinstance(model, Auto):
            raise ModelError(
                "This needs the posterior of one model, and Auto gives a mixture. Pass a model or "
                "bs.default_model, or score Auto with backtest."
            )
        return model.sample(y, X, **self._sampling(seed))
