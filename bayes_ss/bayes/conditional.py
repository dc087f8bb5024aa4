"""Add a variable that is drawn given an observed series to a PyMC model."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.changes import Realigned, Values, joined_values, realigned
from bayes_ss.bayes.fitted_ops import ConditionalRV, Marked, ScenarioDraw, ScenarioForm
from bayes_ss.bayes.records import SeriesRecord
from bayes_ss.bayes.variables import Variables
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import DataError
from bayes_ss.pymc_priors import example_of
from bayes_ss.system.what_if import DATA, FlatValues

PathFunction = Callable[[Values, Values, np.random.Generator], Array]


@dataclass(frozen=True, eq=False)
class _FromVectors:
    """Calls a function of fitted and current values, which PyMC gives end to end."""

    function: PathFunction
    fitted: FlatValues
    current: FlatValues
    rows: Mapping[str, Realigned]
    has_data: bool  # the fitted values hold those that the states are to be inferred from

    def __call__(self, as_fitted: Array, as_now: Array, rng: np.random.Generator) -> Array:
        if len(as_now) != self.current.size:
            raise DataError(
                "pm.set_data has resized an input since bs.conditional was called. Call it again, "
                "under another name."
            )
        current = self.current.split(as_now[None])
        if self.fitted.are_known(as_fitted):
            fitted = self.fitted.split(as_fitted[None])
            if not self.has_data:
                fitted.pop(DATA, None)
            return self.function(*joined_values(fitted, current, self.rows), rng)
        observed = self.fitted.split(np.zeros((1, self.fitted.size)))
        for name, rows in self.rows.items():
            _, current[name] = rows.join(observed[name], current[name])
        return self.function(current, current, rng)


class CurrentSeries:
    """An observed series as its PyMC model has it now, with inputs that may reach further."""

    def __init__(self, record: SeriesRecord, model: pm.Model) -> None:
        self._record = record
        self._model = model
        self._variables = record.variables(model)
        problem = record.with_observed_data(model)
        self._shapes = {parameter.name: parameter.shape for parameter in problem.free}
        self._rows = {}
        for name, found in problem.inputs.items():
            example = example_of(self._variables[name])
            self._shapes[name] = example.shape
            self._rows[name] = realigned(name, found, example, model)
        inputs = {name: rows.input for name, rows in self._rows.items()}
        self.problem = problem.rebound(problem.sample.with_inputs(inputs))

    def _current_vector(self) -> TensorVariable:
        record = self._record
        parts = [pt.zeros(0, "float64")]
        for name in self._shapes:
            value = self._variables[name]
            if record.fitted is None and name in record.sampled:
                value = Marked(record.observed, name, is_unrecorded=True)(value)
            parts.append(pt.cast(value, "float64").ravel())
        return pt.concatenate(parts)

    def add(
        self, name: str, function: PathFunction, index: pd.Index, labels: Sequence[Hashable] | None
    ) -> TensorVariable:
        """The variable that ``function`` draws, on these dates and with these columns."""
        record = self._record
        model = self._model
        fitted = np.zeros(0) if record.fitted is None else model.named_vars[record.fitted]
        has_data = record.has_symbolic_data(model)
        draw = _FromVectors(function, record.flat, FlatValues(self._shapes), self._rows, has_data)
        variables = Variables(name)
        dims = [variables.dimension("time", time_coordinate(index))]
        if labels is not None:
            dims.append(variables.dimension("series", labels))
        like = np.zeros((len(index), 1 if labels is None else len(labels)))
        options = ScenarioForm(ScenarioDraw(draw), single=labels is None)
        variable = ConditionalRV.rv_op(fitted, self._current_vector(), like, options=options)
        return model.register_rv(variable, name, dims=tuple(dims))
