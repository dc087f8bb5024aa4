"""The result of sampling. PyMC and ArviZ are imported only when one is made."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.classical.search import sampler_starts
from bayes_ss.errors import ModelError, choice, listing, seed_from, suggestion, whole_number
from bayes_ss.results import inclusion, plots
from bayes_ss.results.family import coefficient_law, family_of
from bayes_ss.results.laws import LOSSES, Sampled, density_peak
from bayes_ss.results.pointwise import LeaveOneOut
from bayes_ss.results.posterior_base import PRIOR_DRAWS, PosteriorBase
from bayes_ss.results.replicates import Replicates
from bayes_ss.results.result import law_table
from bayes_ss.system.blocks import Block
from bayes_ss.system.likelihood import plain
from bayes_ss.system.linear import as_linear
from bayes_ss.system.parameters import OWN_VARIABLE
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings
from bayes_ss.system.unselected import Unselected

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr
    from arviz import ELPDData, InferenceData
    from matplotlib.figure import Figure

    from bayes_ss.bayes.trace import Sampler, Trace

MOST_POINTWISE = 20_000_000
_PATHS_OF_A_POINT = 1000
_MOST_OWN_ELEMENTS = 50  # a larger variable is a path or a basis, which would swamp a summary


class Posterior(PosteriorBase):
    """Draws of a model's parameters. Made by ``Model.sample`` or ``Posterior.from_pymc``.

    Each draw gets one path of the states and one of the future, made when first asked for.
    """

    @classmethod
    def _sampled(cls, model: Sum, problem: Problem, settings: Settings) -> "Posterior":
        """By the method of the settings. A family with another sampler overrides this."""
        from bayes_ss.bayes.gibbs import run_gibbs
        from bayes_ss.bayes.methods import draw_parameters

        if problem.selections:
            whole = as_linear(problem, "A spike-and-slab prior")
            rest = Unselected(whole)
            trace = run_gibbs(whole, rest, sampler_starts(rest), settings)
            return cls._from_trace(model, problem, trace, settings.seed)
        return cls._from_sampler(model, problem, draw_parameters, sampler_starts(problem), settings)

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
        fixed = problem.stack.fixed
        terms = [term for block in problem.blocks for term in block.log_priors]
        for term in terms:
            name = term.inputs[0].name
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
        if self._problem.selections:
            inclusion.warn_if_inclusion_is_unsettled(self._selected, self._selected_names)

    @property
    def _selected_names(self) -> list[str]:
        return self._problem.coefficient_names[len(self._problem.stack.flat) :]

    @classmethod
    def from_pymc(
        cls,
        idata: "xr.DataTree | InferenceData | Mapping[str, Array]",
        name: str,
        *,
        model: "pm.Model | None" = None,
        random_seed: Seed = 0,
    ) -> "Posterior":
        """The posterior of a series that ``Model.observe`` added to a PyMC model.

        If ``pm.set_data`` or ``pm.do`` has changed the model since, the states are inferred as
        they were fitted, and the changes act on top, in the components and in forecasts.

        Parameters
        ----------
        idata : DataTree, InferenceData or dict
            What ``pm.sample`` returned. A point from ``pm.find_MAP`` is taken as 1000 equal draws,
            so intervals leave out the uncertainty of the parameters.
        name : str
            The name under which the series was observed.
        model : pm.Model, optional
            The PyMC model that was sampled, or a changed copy. By default, the current one.
        random_seed : int, Generator or None, default 0
            For the paths of the states and of the future.

        Returns
        -------
        Posterior
            As from ``Model.sample``. Its ``idata`` keeps the PyMC model's other variables.
        """
        from bayes_ss.bayes import evaluation, observe, records

        model = observe.current_model(
            model, "Call from_pymc inside its `with` block, or pass it as model=."
        )
        record = records.find_record(name, model)
        groups = evaluation.groups_in(idata, model)
        if groups["posterior"].sizes["chain"] == groups["posterior"].sizes["draw"] == 1:
            repeated = groups["posterior"].isel(draw=np.zeros(_PATHS_OF_A_POINT, int))
            groups = {key: own for key, own in groups.items() if "draw" not in own.dims}
            groups["posterior"] = repeated.assign_coords(draw=range(_PATHS_OF_A_POINT))
        problem, draws = record.scenario(groups, model)
        shape = groups["posterior"].sizes["chain"], groups["posterior"].sizes["draw"]
        values = {key: rows.reshape(shape + rows.shape[1:]) for key, rows in draws.items()}
        # Two series of one model must not share their random numbers.
        seed = seed_from([seed_from(random_seed), *name.encode()])
        prior = record.named_variables(model)
        found = family_of(problem.parts).posterior(
            record.model, problem, values, shape, record.priors, groups, seed, name, prior
        )
        return found._after_pymc()

    def _to_store(self) -> dict[str, Any]:
        return super()._to_store() | {
            "priors": self._priors,
            "observed": self._observed,
            "prior": self._prior_without_graph(),
            "groups": self._first_groups,
            "weights": self._weights,
        }

    @classmethod
    def _rebuild(cls, problem: Problem, state: dict[str, Any]) -> "Posterior":
        shape = state["shape"]
        values = {
            name: rows.reshape(shape + rows.shape[1:]) for name, rows in state["values"].items()
        }
        return family_of(problem.parts).posterior(
            state["model"],
            problem,
            values,
            shape,
            state["priors"],
            state["groups"],
            state["seed"],
            state["observed"],
            state["prior"],
        )

    def _public_groups(self) -> Mapping[str, "xr.Dataset"]:
        return self._assemble(pointwise=False)

    @cached_property
    def _left_out(self) -> LeaveOneOut:
        return family_of(self._problem.parts).states.leave_one_out(self._problem, self._draws)

    def _assemble(self, pointwise: bool) -> dict[str, "xr.Dataset"]:
        from bayes_ss.results import groups as build

        problem = self._problem
        groups = dict(self._groups)
        if "posterior" not in groups:
            groups["posterior"] = build.by_parameter(
                problem,
                self._draws.shape,
                {p.name: self._elements(p.name) for p in [*self._shown, *problem.latent]},
            )
        if problem.coefficient_names:
            groups["posterior"] = build.with_coefficients(
                groups["posterior"], problem, self._coefficients, self._observed
            )
        return groups | build.pointwise_groups(
            groups, problem, self._observed, self._left_out if pointwise else None
        )

    @cached_property
    def idata(self) -> "xr.DataTree | InferenceData":
        """The draws in the installed ArviZ's container, ready for ``az.loo`` and its relatives.

        ``log_likelihood`` and ``posterior_predictive`` hold each observation's density and
        replicate given all the others. They are left out beyond 20 million numbers each.
        """
        from bayes_ss.bayes.containers import container

        problem = self._problem
        if self._draws.count * problem.usable.sum() <= MOST_POINTWISE:
            with suppress(ModelError):  # some models have none
                return container(self._assemble(pointwise=True))
        return container(self._assemble(pointwise=False))

    @cached_property
    def sensitivity_idata(self) -> "xr.DataTree | InferenceData":
        """The draws for ArviZ's power-scaling checks, which need the whole likelihood of each.

        The terms in ``idata`` are leave-one-out densities, and do not sum to it.
        """
        from bayes_ss.bayes.containers import container

        problem = self._problem
        groups = self._assemble(pointwise=False)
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

    def loo(self, **options: Any) -> "ELPDData":
        """Leave-one-out cross-validation, by Pareto-smoothed importance sampling.

        Parameters
        ----------
        **options
            Passed to ``az.loo``.

        Returns
        -------
        ELPDData
            ArviZ's result, with its pointwise values.
        """
        import arviz as az

        from bayes_ss.bayes.containers import container

        if not self._problem.free:
            raise ModelError("loo needs a parameter that was sampled.")
        options = {"pointwise": True, "var_name": self._observed} | options
        return az.loo(container(self._assemble(pointwise=True)), **options)

    def point_estimates(self, loss: str = "squared") -> dict[str, Any]:
        """The best guess of each element of ``params``, under a loss.

        Parameters
        ----------
        loss : {"squared", "absolute", "zero_one"}, default "squared"
            These give the mean, the median and the mode of each element's own posterior.

        Returns
        -------
        dict
            A float or an array for each parameter, as in ``params``.
        """
        choice(loss, "loss", LOSSES)
        estimates = self.params
        if loss == "squared":
            return estimates
        for parameter in self._shown:
            draws = self._draws.values[parameter.name]
            if loss == "absolute":
                estimate = np.median(draws, axis=0)
            else:
                peak = partial(density_peak, support=parameter.domain.support)
                estimate = np.apply_along_axis(peak, 0, draws)
            estimates[parameter.name] = plain(estimate)
        return estimates

    def posterior_predictive(self, draws: int = 500) -> Replicates:
        """Simulate whole series afresh at some of the draws, to check the model.

        Parameters
        ----------
        draws : int, default 500
            The most series to simulate. The posterior's draws are thinned evenly to this or fewer.

        Returns
        -------
        Replicates
            The series, which ``check`` and ``plot_check`` compare with the data.
        """
        thinned = self._draws.thinned(whole_number(draws, "draws"))
        problem = self._problem
        coefficients = None
        latent = [parameter.name for parameter in problem.latent]
        if not problem.stack.flat.all():
            drawn = coefficient_law(problem, thinned).draws()
            coefficients = np.concatenate(drawn)[:, 0]
        values = {name: rows for name, rows in thinned.values.items() if name not in latent}
        afresh = replace(thinned, values=values).extended(problem)
        return Replicates(problem, afresh, "Posterior predictive check", coefficients)

    def plot_prior_posterior(self, var_names: Sequence[str] | None = None) -> "Figure":
        """Draw each parameter's prior beside its posterior.

        Parameters
        ----------
        var_names : list of str, optional
            The parameters to show. By default, all that were sampled.

        Returns
        -------
        Figure
            With a panel for each element of each parameter.
        """
        known = [parameter.name for parameter in self._shown]
        names = known if var_names is None else list(np.atleast_1d(var_names))
        for name in names:
            if name not in known:
                raise ModelError(f"No parameter '{name}' was sampled. {suggestion(name, known)}")
        if self._prior is None or not names:
            raise ModelError("This posterior has no prior of its own to show.")
        prior = self._prior_draws()
        if len(prior[names[0]]) == 0:
            raise ModelError("A flat prior has no draws to show.")
        pairs = {}
        for name in names:
            parameter = self._problem.parameters[name]
            before = prior[name].reshape(PRIOR_DRAWS, -1)[:, parameter.varying]
            after = np.concatenate(self._elements(name))
            for column, row_name in enumerate(parameter.row_names()):
                pairs[row_name] = (before[:, column], after[:, column])
        return plots.plot_prior_posterior(pairs)

    def plot_inclusion(self, most: int = 20) -> "Figure":
        """Draw which regressors a spike-and-slab prior selects.

        Parameters
        ----------
        most : int, default 20
            How many regressors to show, the likeliest first.

        Returns
        -------
        Figure
            Their inclusion probabilities, divided by the sign of the coefficient, beside the
            posterior of the model's size.
        """
        selections = self._problem.selections
        if not selections:
            raise ModelError(
                "Only a spike-and-slab prior gives inclusion probabilities. Sample a model with "
                "bs.Regression(prior='spike-and-slab')."
            )
        chances = np.concatenate([selection.chances for selection in selections])
        return inclusion.plot_inclusion(
            np.concatenate(self._selected),
            self._selected_names,
            chances,
            whole_number(most, "most"),
        )

    @staticmethod
    def _table(values: Array, names: list[Any], prob: float) -> pd.DataFrame:
        from bayes_ss.bayes.convergence import mixing

        return law_table(Sampled(values[:, :, None]), names, prob).join(mixing(values, names))

    def _parameter_table(self, prob: float) -> pd.DataFrame:
        none = np.zeros((*self._draws.shape, 0))  # for a model with nothing sampled
        values = [none, *(self._elements(p.name) for p in self._shown)]
        priors = self.priors
        for row, text, draws in self._own_variables():
            priors[f"{row} (PyMC)" if row in priors else row] = text
            values.append(draws[..., None])
        elements = np.concatenate(values, axis=2)
        table = self._table(elements, list(priors), prob)
        if (elements == elements[:1, :1]).all():  # one point, as from find_MAP, shows no spread
            table[["sd", "lower", "upper"]] = np.nan
        return table.assign(prior=list(priors.values()))

    def _own_variables(self) -> Iterator[tuple[str, str, Array]]:
        """The name, prior and draws of each element of the user's variables behind the series."""
        posterior = self._groups.get("posterior", {})
        for key, texts in self._priors.items():
            name = key.removeprefix(OWN_VARIABLE)
            if name == key or name not in posterior:
                continue
            variable = posterior[name].transpose("chain", "draw", ...)
            labels = list(product(*(variable[dim].to_numpy() for dim in variable.dims[2:])))
            if len(labels) > _MOST_OWN_ELEMENTS:
                continue
            draws = variable.to_numpy().reshape(*self._draws.shape, -1).astype(float)
            for column, own in enumerate(labels):
                row = f"{name}[{', '.join(map(str, own))}]" if own else name
                yield row, texts[0], draws[..., column]

    def _coefficient_table(self, prob: float) -> pd.DataFrame:
        priors = [
            text for block in self._problem.blocks for text in self._coefficient_priors(block)
        ]
        selections = self._problem.selections
        priors += [f"spike and slab({chance:.3g})" for own in selections for chance in own.chances]
        table = self._table(self._coefficients, list(range(len(priors))), prob).assign(prior=priors)
        if selections:
            table["inclusion"] = (self._coefficients != 0).mean(axis=(0, 1))
            is_seldom = table["inclusion"] < inclusion.SELDOM
            table.loc[is_seldom, ["ess_bulk", "ess_tail", "r_hat"]] = np.nan
        return table

    def _coefficient_priors(self, block: Block) -> list[str]:
        texts = np.array(block.coefficient_priors, object)
        for parameter, positions in block.coefficient_parameters.items():
            if parameter in self._problem.free:
                texts[positions] = self._priors[parameter.name]
        return list(texts)

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        text = "{} chains of {}".format(*self._draws.shape)
        statistics = self._groups.get("sample_stats", {})
        if "diverging" in statistics:
            text += f", {int(statistics['diverging'].sum())} divergent"
        facts = {"Draws": text}
        if changed := self._sample.changed:
            facts["Scenario"] = f"{listing(changed)} changed after sampling; the table is as fitted"
        if "log_marginal_likelihood" in self._facts:
            facts["Draws"] += (
                f", by importance sampling with Pareto k {self._facts['pareto_k']:.2f}"
            )
            facts["Log marginal likelihood"] = f"{self.log_marginal_likelihood:.2f}"
        if self._problem.selections:
            size = np.count_nonzero(self._selected, axis=2).mean()
            facts["Model size"] = f"{size:.1f} of {len(self._selected_names)} regressors on average"
        if self._weights:
            facts["Appended data"] = str(self._weights)
        notes = ["A refit is due."] if self.refit_due else []
        return "Posterior", facts, notes
