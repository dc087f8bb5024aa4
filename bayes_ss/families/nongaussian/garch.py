"""An irregular with GARCH variance, by Harvey, Ruiz and Sentana's (1992) quasi-optimal filter.

The last error is not observed, so its square is replaced by its expectation given the data. Each
variance then depends on the past alone, and given the variances the model is linear and Gaussian.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component, refuse_orders
from bayes_ss.errors import ModelError
from bayes_ss.families.nongaussian.kernels.densities import Data
from bayes_ss.families.nongaussian.kernels.forward import GARCH, garch_errors
from bayes_ss.families.nongaussian.linear_part import LinearPart
from bayes_ss.kalman.likelihood import GRADIENT, log_likelihood
from bayes_ss.kalman.moments import Conditioning, Innovations, innovations, moments
from bayes_ss.kalman.packed import Packed
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.kalman.simulate import simulate
from bayes_ss.messages import snippet
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import Family
from bayes_ss.results.fit import Fit
from bayes_ss.results.laws import Law
from bayes_ss.results.linear_states import last_readouts
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import DAMPING, Domain
from bayes_ss.system.feedback import has_feedback
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.readouts import Reporter, by_name
from bayes_ss.system.simulation import draw_linear_data, settle_unknowns
from bayes_ss.system.terms import itself

_RUN_IN = 1000  # steps before the data; the long-run variance would put a wall at alpha + beta = 1


class GARCHStates(States["GARCHProblem"]):
    is_normal = True

    def __init__(
        self, problem: "GARCHProblem", draws: Draws, kind: Conditioning = "smoothed", first: int = 0
    ) -> None:
        super().__init__(problem, draws, kind, first)
        reporter = Reporter(problem)
        self._reported = reporter.outputs() | {OBSERVED: reporter.total()}
        self._packed = problem.with_noise(reporter.readouts())
        self._seen = problem.usable[first:] & (kind != "predicted")

    @property
    def labels(self) -> Mapping[str, Labels]:
        names = [name for name in self._reported if name != OBSERVED]
        own = {name: self._reported[name].labels for name in names}
        return {**own, **self.problem.error_labels}

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        problem = self.problem
        error_name, sd_name = problem.error_labels
        gaussian = problem.with_variances(entries)
        mean, covariance = moments(self._packed, gaussian, problem.y, self.kind, first=self.first)
        variances = by_name(self._reported, np.maximum(covariance[..., 0], 0))
        found = {
            name: (own, np.where(np.isnan(own), np.nan, variances[name]))
            for name, own in by_name(self._reported, mean).items()
        }
        signal, signal_variance = found[OBSERVED]
        noise = gaussian[len(entries) + self.first :, None]
        errors = np.where(self._seen, problem.sample.transformed[self.first :] - signal, 0)
        found[error_name] = errors, np.where(self._seen, signal_variance, noise)
        if not self.first:  # beyond the data the variance is itself uncertain
            found[sd_name] = np.sqrt(noise), np.zeros(noise.shape)
        return found | {OBSERVED: (signal, signal_variance + noise)}

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        if self.kind != "smoothed":
            return {
                name: mean + np.sqrt(variance) * rng.standard_normal((count, *mean.shape))
                for name, (mean, variance) in self.moments(entries).items()
            }
        problem = self.problem
        gaussian = problem.with_variances(entries)
        seed = int(rng.integers(2**31))
        readouts, errors = draw_paths(
            self._packed, gaussian[None], problem.y, draws=count, seed=seed, first=self.first
        )
        variances = np.broadcast_to(gaussian[len(entries) + self.first :, None], errors.shape)
        if self.first:  # each future error moves the next variance
            phi = np.append(problem.phi(entries)[0, :3], variances[0, 0])
            normals = rng.standard_normal(errors.shape[:2])
            errors, variances = (values[..., None] for values in garch_errors(phi, normals))
        paths = by_name(self._reported, readouts)
        own = dict(zip(problem.error_labels, (errors, np.sqrt(variances)), strict=True))
        return paths | own | {OBSERVED: paths[OBSERVED] + errors}

    @classmethod
    def coefficient_law(cls, problem: "GARCHProblem", draws: Draws) -> Law:
        reporter = Reporter(problem)
        reporter.coefficients()
        rows = np.array([problem.with_variances(entries) for entries in draws.entries(problem)])
        return last_readouts(problem.with_noise(reporter.readouts()), rows, problem.y, draws)


class GARCHProblem(LinearPart):
    def restack(self) -> None:
        super().restack()
        (self.name,) = (
            name for name, part in self.parts.items() if isinstance(part, GARCHIrregular)
        )
        if len(self.sample.series) > 1:
            raise ModelError(
                "GARCHIrregular is for one series. Fit each column on its own, or use "
                + snippet("bs.Irregular(bs.Volatile())")
                + "."
            )

    @property
    def persistence_parameters(self) -> dict[str, float]:
        return {f"{self.name}_alpha": 1.0, f"{self.name}_beta": 1.0}

    @cached_property
    def _gaussian(self) -> Packed:
        return self.with_noise()

    @cached_property
    def data(self) -> Data:
        return Data(np.array([GARCH]), self.y, self.y, self.y, self.y)

    @property
    def error_labels(self) -> Mapping[str, Labels]:
        return {self.name: None, f"{self.name}_sd": None}

    def error_paths(
        self,
        signal: Array,
        sds: Array,
        entries: Array,
        kind: Conditioning,
        rng: np.random.Generator,
    ) -> dict[str, Array]:
        is_seen = self.usable & (kind != "predicted")
        unseen = sds * rng.standard_normal(sds.shape)
        errors = np.where(is_seen, self.sample.transformed - signal, unseen)
        return dict(zip(self.error_labels, (errors, sds), strict=True))

    def phi(self, entries: Array) -> Array:
        omega, alpha, beta = (float(value) for value in self.stack.fed(entries).values())
        with np.errstate(all="ignore"):
            rate = np.log(alpha + beta)
            steps = np.expm1(_RUN_IN * rate) / np.expm1(rate) if rate else _RUN_IN
        return np.array([[omega, alpha, beta, omega * steps]])

    def with_variances(self, entries: Array) -> Array:
        """The entries of the Gaussian system; NaN if these are impossible."""
        found = self.run_forward(entries)
        return np.append(entries, found.noise if found else np.full(self.y.shape, np.nan))

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        """The variances' own derivatives are central differences."""
        whole = self.with_variances(entries)
        size = len(entries)
        if not np.isfinite(whole).all():
            return -np.inf, np.zeros(size)
        options = GRADIENT if gradient else 0
        value, _, slopes, _ = log_likelihood(self._gaussian, whole, self.y, options)
        if gradient:
            for j, change in self.differences(self.with_variances, entries, whole):
                slopes[j] += slopes[size:] @ change[size:]
        return value, slopes[:size]

    def _innovations(self, entries: Array) -> Innovations:
        return innovations(self._gaussian, self.with_variances(entries), self.y)

    def log_densities(self, entries: Array) -> Array:
        return self._innovations(entries).log_densities()

    def residuals(self, entries: Array) -> Array:
        return self._innovations(entries).errors

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        if not self.usable.any():
            if has_feedback(self):
                return draw_linear_data(self, entries, rng, initial, self._errors(entries, rng))
            settle_unknowns(self, initial)
        return self._simulate(entries, rng, None)

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        if self.phi(entries)[0, 1:3].sum() >= 1:  # the variance explodes, so the draw is left out
            return np.full(self.y.shape, np.nan)
        return self._simulate(entries, rng, coefficients)

    def _simulate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None
    ) -> Array:
        states = len(self.stack.start)
        first = len(self.stack.flat)
        whole = self.with_variances(entries)
        noise = self.noise_for(self._gaussian, whole, rng, coefficients)
        noise[first + states :: states + 1] = 0  # of the Gaussian errors
        signal = simulate(self._gaussian, whole, self.y, noise)
        return signal + self._errors(entries, rng) + self.centring.series

    def _errors(self, entries: Array, rng: np.random.Generator) -> Array:
        return garch_errors(self.phi(entries)[0], rng.standard_normal((1, len(self.y))))[0].T


def _guess(argument: str, data: Profile) -> Guess:
    if argument == "omega":
        size = 0.2 * data.unexplained**2
        return Guess(Prior("HalfNormal", {"sigma": size}), [0.2 * size, 2 * size], size)
    if argument == "alpha":
        return Guess(Prior("Beta", {"alpha": 1.5, "beta": 8.0}), [0.1, 0.3])
    return Guess(Prior("Beta", {"alpha": 4.0, "beta": 1.5}), [0.8, 0.2])


@dataclass(frozen=True, repr=False)
class GARCHIrregular(Component):
    """Normal errors whose next variance is ``omega + alpha * error**2 + beta * variance``.

    Results report the errors, and their standard deviation as ``<name>_sd``.

    Parameters
    ----------
    omega : float, prior or PyMC expression, optional
        The constant term, in the squared units of ``y``.
    alpha, beta : float, prior or PyMC expression, optional
        The weights of the last squared error and of the last variance, each from 0 to 1. The
        error is not observed, so its expected square given the data stands for it.
    """

    omega: Any = None
    alpha: Any = None
    beta: Any = None

    default_name = "irregular"
    domains = {"omega": Domain(0.0), "alpha": DAMPING, "beta": DAMPING}
    spacing = "any"
    _family = Family(GARCHProblem, GARCHStates, Fit, Posterior)

    def __post_init__(self) -> None:
        refuse_orders(self, self.omega, self.alpha)
        super().__post_init__()

    def block(self, context: Context) -> Block:
        block = Block(context)
        name = context.name
        for key, domain in self.domains.items():
            parameter = block.parameter(
                f"{name}_{key}", getattr(self, key), domain, partial(_guess, key)
            )
            block.feed(key, itself(parameter))
        block.add("H", np.eye(len(context.rows)))  # for the checks of the linear part alone
        block.error_name = name
        return block
