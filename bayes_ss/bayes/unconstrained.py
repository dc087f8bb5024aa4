"""The priors as a density on unconstrained numbers, for samplers other than NUTS."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.bayes.trace import Trace
from bayes_ss.system.problem import Problem
from bayes_ss.tape.kernels.interpreter import run_tape_on_rows


@dataclass(frozen=True, eq=False)
class Unconstrained:
    centre: Array  # of the starting points
    width: Array
    spread: Array  # (2, coordinates) a centre and a width that cover the prior, whatever the starts
    densities: Callable[[Array], Array]  # for each row, the entries and then the log prior
    log_prior_constant: Callable[[], float]  # what that lacks of a density that integrates to one
    trace: Callable[[Array, xr.Dataset], Trace]  # from points as (chain, draw, coordinate)
    is_threadsafe: bool

    def entries_and_log_prior(self, point: Array) -> tuple[Array, float]:
        values = self.densities(point[None])[0]
        return values[:-1], float(values[-1])

    @classmethod
    def of(cls, problem: Problem, starts: Mapping[str, Array]) -> "Unconstrained":
        model = DirectModel.build(problem, starts)
        if model is None:
            return cls._through_pymc(problem, starts)

        def trace(points: Array, statistics: xr.Dataset) -> Trace:
            elements, variables = (
                run_tape_on_rows(*tape, np.concatenate(points)).reshape(*points.shape[:2], -1)
                for tape in (model.elements, model.variables)
            )
            return model.trace(elements, variables, statistics)

        centre, width = model.initial
        densities = partial(run_tape_on_rows, *model.density)
        return cls(
            centre,
            width,
            model.spread,
            densities,
            model.log_prior_constant,
            trace,
            is_threadsafe=True,
        )

    @classmethod
    def _through_pymc(cls, problem: Problem, starts: Mapping[str, Array]) -> "Unconstrained":
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        from bayes_ss.bayes.observe import log_prior_of
        from bayes_ss.bayes.variables import Variables

        with pm.Model(model=None) as model:
            variables = Variables("y", labelled=False)
            entries = variables.entries(problem.stack, variables.of(problem, starts))
        kept = model.free_RVs + model.deterministics
        initial = model.initial_point()
        entries, *values = model.replace_rvs_by_values([entries, *kept])
        (density, *values), joined = pm.pytensorf.join_nonshared_inputs(
            initial, [pt.concatenate([entries, model.logp()[None]]), *values], model.value_vars
        )

        def trace(points: Array, statistics: xr.Dataset) -> Trace:
            function = pytensor.function([joined], values, mode="FAST_COMPILE")
            rows = [function(point) for point in np.concatenate(points)]
            posterior = statistics[[]]
            posterior = posterior.assign_coords(statistics.coords)
            for i, variable in enumerate(kept):
                array = np.reshape([row[i] for row in rows], points.shape[:2] + rows[0][i].shape)
                own = [f"{variable.name}_{axis}" for axis in range(array.ndim - 2)]
                posterior[variable.name] = ("chain", "draw", *own), array
            draws = {
                p.name: posterior[variables.names[p.name]]
                .to_numpy()
                .reshape(points.shape[:2] + p.shape)
                for p in problem.free
            }
            return Trace(draws, variables.priors, statistics, log_prior_of(posterior, model))

        centre = np.concatenate([np.ravel(initial[value.name]) for value in model.value_vars])
        compiled = pm.compile([joined], density)

        def densities(points: Array) -> Array:
            return np.array([compiled(point.astype(joined.dtype)) for point in points], float)

        width = np.ones(len(centre))
        return cls(
            centre,
            width,
            np.array([centre, 3 * width]),
            densities,
            lambda: 0.0,
            trace,
            is_threadsafe=False,
        )
