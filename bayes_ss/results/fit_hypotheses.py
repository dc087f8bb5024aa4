"""The hypothesis tests and profile intervals of a maximum-likelihood fit."""

from collections.abc import Collection, Mapping
from typing import Any

from bayes_ss.aliases import Seed
from bayes_ss.classical import hypotheses
from bayes_ss.classical.estimation import Estimation
from bayes_ss.classical.hypotheses import HypothesisTest
from bayes_ss.classical.restricted import Restriction, with_coefficients_as_parameters
from bayes_ss.errors import ModelError, seed_from, whole_number
from bayes_ss.results.estimate import tails
from bayes_ss.results.result import Result
from bayes_ss.system.problem import Problem


class FitHypotheses(Result, stored=False):
    _estimation: Estimation

    def _testable(self, names: Collection[str]) -> Problem:
        """The problem, with any coefficients among ``names`` made into parameters."""
        problem = self._problem
        integrated = [name for name in problem.coefficient_names if name not in problem.parameters]
        if chosen := [name for name in integrated if name in names]:
            table = self._coefficient_table(0.95)
            estimates = {name: tuple(table.loc[name, ["mean", "sd"]]) for name in chosen}
            return with_coefficients_as_parameters(problem, estimates)
        if not problem.free:
            raise ModelError("The model estimates no parameter. Leave the one to test as None.")
        return problem

    def _test(
        self, name: str, null: Mapping[str, Any], bootstrap: int | None, seed: Seed
    ) -> HypothesisTest:
        if not (isinstance(null, Mapping) and null):
            raise ModelError("null must be a dict of values by name, such as {'slope_sigma': 0}.")
        bootstrap = None if bootstrap is None else whole_number(bootstrap, "bootstrap", 19)
        restriction = Restriction(self._testable(null), null)
        covariance = self._estimation.kind
        return hypotheses.run_test(name, restriction, bootstrap, covariance, seed_from(seed))

    def lr_test(
        self, null: Mapping[str, Any], *, bootstrap: int | None = None, random_seed: Seed = 0
    ) -> HypothesisTest:
        """Test values of the parameters by the likelihood ratio.

        Tests and profile intervals use the exact maximum, whatever the method of the fit.

        Parameters
        ----------
        null : dict
            Values by the name of a parameter, an element or a coefficient: ``{"slope_sigma": 0}``.
        bootstrap : int, optional
            How many replications of a parametric bootstrap give the p-value; at least 19. By
            default 499 for a null on the boundary, such as a sigma of zero, and otherwise the
            chi-square law serves.
        random_seed : int, Generator or None, default 0
            For the bootstrap.

        Returns
        -------
        HypothesisTest
            The statistic, its p-value and the law that gave it.
        """
        return self._test("likelihood ratio", null, bootstrap, random_seed)

    def wald_test(
        self, null: Mapping[str, Any], *, bootstrap: int | None = None, random_seed: Seed = 0
    ) -> HypothesisTest:
        """Test values of the parameters by their distance from the estimates, in standard errors.

        Parameters
        ----------
        null : dict
            Values by the name of a parameter, an element or a coefficient: ``{"slope_sigma": 0}``.
        bootstrap : int, optional
            How many replications of a parametric bootstrap give the p-value; at least 19. By
            default 499 for a null on the boundary, such as a sigma of zero, and otherwise the
            chi-square law serves.
        random_seed : int, Generator or None, default 0
            For the bootstrap.

        Returns
        -------
        HypothesisTest
            The statistic, its p-value and the law that gave it.
        """
        return self._test("Wald", null, bootstrap, random_seed)

    def lm_test(
        self, null: Mapping[str, Any], *, bootstrap: int | None = None, random_seed: Seed = 0
    ) -> HypothesisTest:
        """Test values of the parameters by the slope of the likelihood there.

        Parameters
        ----------
        null : dict
            Values by the name of a parameter, an element or a coefficient: ``{"slope_sigma": 0}``.
        bootstrap : int, optional
            How many replications of a parametric bootstrap give the p-value; at least 19. By
            default 499 for a null on the boundary, such as a sigma of zero, and otherwise the
            chi-square law serves.
        random_seed : int, Generator or None, default 0
            For the bootstrap.

        Returns
        -------
        HypothesisTest
            The statistic, its p-value and the law that gave it.
        """
        return self._test("Lagrange multiplier", null, bootstrap, random_seed)

    def profile_interval(self, name: str, prob: float = 0.95) -> tuple[float, float]:
        """The values of one parameter that a likelihood-ratio test would not reject.

        Parameters
        ----------
        name : str
            A row of ``summary()``.
        prob : float, default 0.95
            The level of confidence.

        Returns
        -------
        tuple of float
            The lower and upper ends of the profile-likelihood interval.
        """
        tails(prob)
        return hypotheses.profile_interval(self._testable([name]), name, prob)
