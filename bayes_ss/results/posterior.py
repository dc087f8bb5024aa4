"""The result of sampling. PyMC and ArviZ are imported only when one is made."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import ModelError, seed_from
from bayes_ss.results.laws import Sampled
from bayes_ss.results.result import Result, law_table
from bayes_ss.results.states import Draws, coefficient_law
from bayes_ss.system.problem import Problem


class Posterior(Result):
    """Draws of a model's parameters. Made by ``Model.sample`` or ``Posterior.from_pymc``.

    Each draw gets one path of the states and one of the future, made when first asked for.
    """

    def __init__(
        self, model: Any, problem: Problem, values: Mapping[str, Array], shape: tuple[int, int],
        priors: Mapping[str, list[str]], groups: Mapping[str, Any], seed: int,
        observed: str = "y",
    ) -> None:  # fmt: skip
        """``groups`` are ArviZ groups to keep. The posterior is built unless it is among them."""
        flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in values.items()}
        super().__init__(model, problem, Draws(flat, shape, False, seed))
        self._priors, self._groups, self._observed = priors, groups, observed

    @classmethod
    def from_pymc(
        cls, idata: Any, name: str, *, model: Any = None, random_seed: Seed = 0
    ) -> "Posterior":
        """The posterior of the series observed as ``name``, in ``model`` or the current one."""
        from bayes_ss.bayes import containers, observe

        model = observe.current_model(
            model, "Call from_pymc inside its `with` block, or pass it as model=."
        )
        record = observe.find_record(name, model)
        groups = containers.groups_of(idata) if containers.is_container(idata) else {}
        if "posterior" not in groups:
            raise ModelError("idata has no posterior group. Pass what pm.sample returned.")
        posterior = groups["posterior"]
        posterior = posterior.expand_dims(
            [dim for dim in ("chain", "draw") if dim not in posterior.dims]
        )
        groups["posterior"] = posterior
        # Two series of one model must not share their random numbers.
        seed = seed_from([seed_from(random_seed), *name.encode()])
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        return cls(
            record.model,
            record.problem,
            record.draws(posterior, model),
            shape,
            record.priors,
            groups,
            seed,
            name,
        )

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each estimated parameter, in the units of the (transformed) data."""
        return {
            row: text
            for parameter in self._problem.free
            for row, text in zip(parameter.row_names(), self._priors[parameter.name], strict=True)
        }

    @cached_property
    def _coefficients(self) -> Array:
        return coefficient_law(self._problem, self._draws).draws()[:, :, 0]

    def _uncertain_draws(self) -> Draws:
        return self._draws

    def _elements(self, name: str) -> Array:
        """The draws of a parameter's varying elements, as (chain, draw, element)."""
        values = self._draws.values[name].reshape(*self._draws.shape, -1)
        return values[..., self._problem.parameters[name].varying]

    @cached_property
    def idata(self) -> Any:
        """The draws of the parameters and coefficients, in the installed ArviZ's container."""
        import xarray as xr

        from bayes_ss.bayes.containers import container

        problem, sample, groups = self._problem, self._problem.sample, dict(self._groups)
        chains, draws = self._draws.shape
        own = "posterior" not in groups
        posterior = (
            xr.Dataset(coords={"chain": range(chains), "draw": range(draws)})
            if own
            else groups["posterior"].copy()
        )

        def add(name: str, values: Array, dimension: str | None, labels: list[str]) -> None:
            name = f"{self._observed}_{name}" if name in posterior else name
            if dimension is None:
                posterior[name] = ("chain", "draw"), values[..., 0].copy()
                return
            if dimension in posterior.dims and list(posterior[dimension].values) != labels:
                dimension = f"{name}_{dimension}"
            posterior[name] = xr.DataArray(
                values.copy(), {dimension: labels}, ("chain", "draw", dimension)
            )

        for parameter in problem.free if own else ():
            # Only what varies: constant entries, as on a correlation's diagonal, upset ArviZ.
            axes = list(parameter.axes)
            dimension = (
                None if not axes else axes[0] if len(axes) == 1 else f"{parameter.name}_element"
            )
            add(
                parameter.name,
                self._elements(parameter.name),
                dimension,
                parameter.element_labels(),
            )
        for block, place in zip(problem.blocks, problem.stack.places, strict=True):
            if block.coefficients and block.coefficient_parameter is None:
                labels = [
                    ", ".join(map(str, c)) if len(sample.series) > 1 else str(c)
                    for c in block.coefficients
                ]
                name = block.context.name
                add(
                    f"{name}_coefficients",
                    self._coefficients[..., place["coefficients"]],
                    f"{name}_column",
                    labels,
                )
        groups["posterior"] = posterior
        if own:
            coords = {
                "time": time_coordinate(sample.index),
                "series": list(map(str, sample.series)),
            }
            observed = xr.DataArray(sample.values.copy(), coords)
            groups["observed_data"] = xr.Dataset(
                {
                    "y": observed.squeeze("series", drop=True)
                    if len(sample.series) == 1
                    else observed
                }
            )
        return container(groups)

    @staticmethod
    def _table(values: Array, names: list[Any], prob: float) -> pd.DataFrame:
        from bayes_ss.bayes.convergence import mixing

        return law_table(Sampled(values[:, :, None]), names, prob).join(mixing(values, names))

    def _parameter_table(self, prob: float) -> pd.DataFrame:
        values = [np.zeros((*self._draws.shape, 0)), *map(self._elements, self._draws.values)]
        priors = self.priors
        return self._table(np.concatenate(values, axis=2), list(priors), prob).assign(
            prior=list(priors.values())
        )

    def _coefficient_table(self, prob: float) -> pd.DataFrame:
        priors = [
            text for block in self._problem.blocks for text in self._coefficient_priors(block)
        ]
        return self._table(self._coefficients, list(range(len(priors))), prob).assign(prior=priors)

    def _coefficient_priors(self, block: Any) -> list[str]:
        parameter = block.coefficient_parameter
        return (
            self._priors[parameter.name]
            if parameter in self._problem.free
            else block.coefficient_priors
        )

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        text = "{} chains of {}".format(*self._draws.shape)
        if "diverging" in (statistics := self._groups.get("sample_stats", {})):
            text += f", {int(statistics['diverging'].sum())} divergent"
        return "Posterior", {"Draws": text}, []
