"""The result of sampling. PyMC and ArviZ are imported only when one is made."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.classical.search import sampler_starts
from bayes_ss.errors import (
    ConvergenceWarning,
    ModelError,
    choice,
    seed_from,
    suggestion,
    warn,
    whole_number,
)
from bayes_ss.messages import advice
from bayes_ss.results import plots
from bayes_ss.results.appending import Appended
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import coefficient_law, family_of
from bayes_ss.results.laws import LOSSES, Sampled, density_peak
from bayes_ss.results.pointwise import LeaveOneOut
from bayes_ss.results.replicates import Replicates, prior_draws
from bayes_ss.results.result import Result, law_table
from bayes_ss.results.weights import Weights
from bayes_ss.system.blocks import Block
from bayes_ss.system.likelihood import plain
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

if TYPE_CHECKING:
    from bayes_ss.bayes.trace import Sampler, Trace

_MOST_POINTWISE, _PRIOR_DRAWS = 20_000_000, 4000


class Posterior(Result):
    """Draws of a model's parameters. Made by ``Model.sample`` or ``Posterior.from_pymc``.

    Each draw gets one path of the states and one of the future, made when first asked for.
    """

    def __init__(
        self,
        model: Sum,
        problem: Problem,
        values: Mapping[str, Array],
        shape: tuple[int, int],
        priors: Mapping[str, list[str]],
        groups: Mapping[str, Any],
        seed: int,
        observed: str = "y",
        prior: Mapping[str, Any] | None = MappingProxyType({}),
    ) -> None:
        """``groups`` are ArviZ groups to keep. The posterior is built unless it is among them.

        ``prior`` has the PyMC variables to draw the prior from: none if the problem states it.
        """
        flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in values.items()}
        super().__init__(model, problem, Draws(flat, shape, False, seed))
        self._prior = None if prior is None else dict(prior)
        self._priors, self._first_groups, self._observed = priors, groups, observed
        self._weights: Weights | None = None

    @classmethod
    def _sampled(cls, model: Sum, problem: Problem, settings: Settings) -> "Posterior":
        """By NUTS. A family with another sampler overrides this."""
        from bayes_ss.bayes.sampling import run_nuts

        return cls._from_sampler(model, problem, run_nuts, sampler_starts(problem), settings)

    @classmethod
    def _from_sampler(
        cls,
        model: Sum,
        problem: Problem,
        sampler: "Sampler",
        starts: Mapping[str, Array],
        settings: Settings,
    ) -> Self:
        return cls._from_trace(model, problem, sampler(problem, starts, settings), settings.seed)

    @classmethod
    def _from_trace(cls, model: Sum, problem: Problem, trace: "Trace", seed: int) -> Self:
        values, priors, statistics, log_prior = trace
        shape = statistics.sizes["chain"], statistics.sizes["draw"]  # fewer, if interrupted
        for term in (term for block in problem.blocks for term in block.log_priors):
            name, fixed = term.inputs[0].name, problem.stack.fixed
            draws = ({key: rows[at] for key, rows in values.items()} for at in np.ndindex(shape))
            extra = np.reshape([term.evaluate(np, fixed | draw) for draw in draws], shape)
            log_prior[name] = log_prior[name] + extra
        groups = {"sample_stats": statistics, "log_prior": log_prior}
        return cls(model, problem, values, shape, priors, groups, seed)

    def _after_pymc(self) -> "Posterior":
        """A family whose PyMC density is approximate corrects the draws here."""
        return self

    def _warn_if_unconverged(self) -> None:
        from bayes_ss.bayes.convergence import warn_if_unconverged

        warn_if_unconverged(self._parameter_table(0.95), self._groups["sample_stats"])

    @classmethod
    def from_pymc(
        cls, idata: Any, name: str, *, model: Any = None, random_seed: Seed = 0
    ) -> "Posterior":
        """The posterior of the series observed as ``name``, in ``model`` or the current one."""
        from bayes_ss.bayes import containers, observe, records

        model = observe.current_model(
            model, "Call from_pymc inside its `with` block, or pass it as model=."
        )
        record = records.find_record(name, model)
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
        found: Posterior = family_of(record.problem.parts).posterior(
            record.model,
            record.problem,
            record.draws(posterior, model),
            shape,
            record.priors,
            groups,
            seed,
            name,
            {key: model[variable] for key, variable in record.names.items()},
        )
        return found._after_pymc()

    def _to_store(self) -> dict[str, Any]:
        prior = self._prior and self._prior_draws()
        state = {"priors": self._priors, "observed": self._observed, "prior": prior}
        return (
            super()._to_store() | state | {"groups": self._first_groups, "weights": self._weights}
        )

    @classmethod
    def _rebuild(cls, problem: Problem, state: dict[str, Any]) -> "Posterior":
        shape = state["shape"]
        values = {
            name: rows.reshape(shape + rows.shape[1:]) for name, rows in state["values"].items()
        }
        rest = (state[key] for key in ("priors", "groups", "seed", "observed", "prior"))
        found: Posterior = family_of(problem.parts).posterior(
            state["model"], problem, values, shape, *rest
        )
        return found

    def _public_groups(self) -> Mapping[str, Any]:
        return self._assemble(False)

    def append(self, y: Any, X: Any = None) -> Self:
        result = super().append(y, X)
        if result.refit_due:
            warn(
                f"A refit is due: {result._weights}. "
                + advice("refit", "Call sample on")
                + " all the data.",
                ConvergenceWarning,
            )
        return result

    def _with(self, appended: Appended, weights: Weights | None = None) -> Self:
        """``weights`` come from a file, since versions of ArviZ smooth them differently."""
        result = super()._with(appended)
        result._weights = weights = weights or Weights.smoothed(appended.gain)
        result._picks = picks = weights.resample(np.random.default_rng([self._draws.seed, 4]))
        result._draws = appended.draws.picked(picks)
        if result._estimated_on.latent:
            result._draws = appended.draws.extended(result._problem).picked(picks)
        return result

    @property
    def pareto_k(self) -> float:
        """The Pareto k of the draws' weights, as after ``append``. Above 0.7 they are unsound."""
        return self._weights.k if self._weights else 0.0

    @property
    def effective_draws(self) -> float:
        """How many equal draws the weighted ones are worth, as after ``append``."""
        return self._weights.ess if self._weights else float(self._draws.count)

    @property
    def refit_due(self) -> bool:
        """Whether appended data have moved the posterior too far for the weights to follow."""
        return bool(self._weights and self._weights.fail)

    @cached_property
    def _groups(self) -> Mapping[str, Any]:
        if not self._appended:
            return self._first_groups
        from bayes_ss.results.groups import picked

        return picked(self._first_groups, self._picks, self._observed)

    def _prior_draws(self) -> dict[str, Array]:
        if not self._prior:
            return dict(prior_draws(self._estimated_on, _PRIOR_DRAWS, self._draws.seed).values)
        if all(isinstance(value, np.ndarray) for value in self._prior.values()):  # as loaded
            return self._prior
        from bayes_ss.bayes.priors import draw_variables

        shown = {p.name: self._prior[p.name] for p in self._shown}
        try:
            return draw_variables(shown, _PRIOR_DRAWS, self._draws.seed)
        except NotImplementedError:  # a flat prior has no draws
            return {name: np.zeros(0) for name in shown}

    @property
    def _shown(self) -> list[ModelParameter]:
        return [p for p in self._estimated_on.free if not p.is_latent]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_prior": self._prior and self._prior_draws()}  # no PyMC graph

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each estimated parameter, in the units of the (transformed) data."""
        return {
            row: text
            for parameter in self._shown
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
    def _left_out(self) -> LeaveOneOut:
        return family_of(self._problem.parts).states.leave_one_out(self._problem, self._draws)

    def _assemble(self, pointwise: bool) -> dict[str, Any]:
        from bayes_ss.results import groups as build

        problem, groups = self._problem, dict(self._groups)
        if "posterior" not in groups:
            groups["posterior"] = build.by_parameter(
                problem,
                self._draws.shape,
                {p.name: self._elements(p.name) for p in problem.free},
            )
        if problem.coefficient_names:
            groups["posterior"] = build.with_coefficients(
                groups["posterior"], problem, self._coefficients, self._observed
            )
        return groups | build.pointwise_groups(
            groups, problem, self._observed, self._left_out if pointwise else None
        )

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's container, ready for ``az.loo`` and its relatives.

        ``log_likelihood`` and ``posterior_predictive`` hold each observation's density and
        replicate given all the others. They are left out beyond 20 million numbers each.
        """
        from bayes_ss.bayes.containers import container

        problem = self._problem
        if self._draws.count * problem.usable.sum() <= _MOST_POINTWISE:
            with suppress(ModelError):  # some models have none
                return container(self._assemble(True))
        return container(self._assemble(False))

    @cached_property
    def sensitivity_idata(self) -> Any:
        """The draws for ArviZ's power-scaling checks, which need the whole likelihood of each.

        The terms in ``idata`` are leave-one-out densities, and do not sum to it.
        """
        from bayes_ss.bayes.containers import container

        problem, groups = self._problem, self._assemble(False)
        if self._prior is None:
            raise ModelError("A pooled series has no prior of its own. Sample it alone for this.")
        if "log_prior" not in groups:
            raise ModelError(
                "The log prior is not known. Call pm.stats.compute_log_prior on idata before "
                "from_pymc."
            )
        values = [
            problem.evaluate(row)[0] + problem.log_jacobian for row in self._draws.entries(problem)
        ]
        whole = groups["posterior"][["chain", "draw"]].assign(
            {self._observed: (("chain", "draw"), np.reshape(values, self._draws.shape))}
        )
        return container(
            {name: groups[name] for name in ("posterior", "log_prior")} | {"log_likelihood": whole}
        )

    def loo(self, **options: Any) -> Any:
        """ArviZ's leave-one-out result, with its pointwise values. ``options`` go to ``az.loo``."""
        import arviz as az

        from bayes_ss.bayes.containers import container

        if not self._problem.free:
            raise ModelError("loo needs a parameter that was sampled.")
        return az.loo(
            container(self._assemble(True)),
            **{"pointwise": True, "var_name": self._observed} | options,
        )

    def point_estimates(self, loss: str = "squared") -> dict[str, Any]:
        """The best guess of each element of ``params``, under a loss.

        ``"squared"`` gives the mean, ``"absolute"`` the median and ``"zero_one"`` the mode.
        """
        choice(loss, "loss", LOSSES)
        estimates = self.params
        for parameter in self._shown if loss != "squared" else ():
            name, draws = parameter.name, self._draws.values[parameter.name]
            peak = partial(density_peak, support=parameter.domain.support)
            estimates[name] = plain(
                np.apply_along_axis(np.median if loss == "absolute" else peak, 0, draws)
            )
        return estimates

    def posterior_predictive(self, draws: int = 500) -> Replicates:
        """Whole series simulated afresh at some of the draws, to check the model."""
        thinned = self._draws.thinned(whole_number(draws, "draws"))
        coefficients, problem = None, self._problem
        latent = [parameter.name for parameter in problem.latent]
        if not problem.stack.flat.all():
            drawn = coefficient_law(problem, thinned).draws()
            coefficients = np.concatenate(drawn)[:, 0]
        values = {name: rows for name, rows in thinned.values.items() if name not in latent}
        afresh = replace(thinned, values=values).extended(problem)
        return Replicates(problem, afresh, "Posterior predictive check", coefficients)

    def plot_prior_posterior(self, var_names: Sequence[str] | None = None) -> Any:
        """A Figure of each parameter's prior beside its posterior."""
        problem, count = self._problem, _PRIOR_DRAWS
        for name in (
            names := [p.name for p in self._shown]
            if var_names is None
            else list(np.atleast_1d(var_names))
        ):
            if name not in (known := [p.name for p in self._shown]):
                raise ModelError(f"No parameter '{name}' was sampled. {suggestion(name, known)}")
        if self._prior is None or not names:
            raise ModelError("This posterior has no prior of its own to show.")
        if not len((prior := self._prior_draws())[names[0]]):
            raise ModelError("A flat prior has no draws to show.")
        pairs: dict[str, Any] = {}
        for parameter in (problem.parameters[name] for name in names):
            before, after = (
                prior[parameter.name].reshape(count, -1)[:, parameter.varying],
                np.concatenate(self._elements(parameter.name)),
            )
            pairs |= dict(
                zip(parameter.row_names(), zip(before.T, after.T, strict=True), strict=True)
            )
        return plots.plot_prior_posterior(pairs)

    @staticmethod
    def _table(values: Array, names: list[Any], prob: float) -> pd.DataFrame:
        from bayes_ss.bayes.convergence import mixing

        return law_table(Sampled(values[:, :, None]), names, prob).join(mixing(values, names))

    def _parameter_table(self, prob: float) -> pd.DataFrame:
        values = [np.zeros((*self._draws.shape, 0)), *(self._elements(p.name) for p in self._shown)]
        priors = self.priors
        return self._table(np.concatenate(values, axis=2), list(priors), prob).assign(
            prior=list(priors.values())
        )

    def _coefficient_table(self, prob: float) -> pd.DataFrame:
        priors = [
            text for block in self._problem.blocks for text in self._coefficient_priors(block)
        ]
        return self._table(self._coefficients, list(range(len(priors))), prob).assign(prior=priors)

    def _coefficient_priors(self, block: Block) -> list[str]:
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
        facts = {"Draws": text} | ({"Appended data": str(self._weights)} if self._weights else {})
        return "Posterior", facts, ["A refit is due."] * self.refit_due
