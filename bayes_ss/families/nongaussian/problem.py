"""A model with a law, bound to data."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import dates
from bayes_ss.errors import ConvergenceWarning, DataError, ModelError, listing, warn
from bayes_ss.families.distributions import quantile_residuals, randomise
from bayes_ss.families.nongaussian import checks
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.kernels.chain import StateChain
from bayes_ss.families.nongaussian.kernels.densities import (
    BINOMIAL,
    MIXTURE,
    MOST_PARAMETERS,
    STUDENT,
    Data,
)
from bayes_ss.families.nongaussian.kernels.forward import Forward, grids, predictive_densities
from bayes_ss.families.nongaussian.kernels.laplace import Mode, laplace, mode_of
from bayes_ss.families.nongaussian.kernels.particles import follow
from bayes_ss.families.nongaussian.linear_part import LinearPart
from bayes_ss.families.nongaussian.normal import (
    NormalErrors,
    feed_normal_errors,
)
from bayes_ss.families.nongaussian.outliers import Cleaned, replace_outliers
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.messages import snippet
from bayes_ss.results.states import Labels
from bayes_ss.system.feedback import has_feedback
from bayes_ss.system.parameters import Profile
from bayes_ss.system.simulation import draw_linear_data, settle_unknowns

_LARGEST_STEP = 1.0  # of a log or log odds: rough data must not widen the default priors
_LARGEST_RESIDUAL = 1e-15  # as a tail probability
_SAME_MODE = 1e-6  # log-likelihoods this close differ by rounding alone

Found = TypeVar("Found", bound=tuple[Any, ...])


class LawSeries(NamedTuple):
    name: str  # of its law
    law: LawComponent
    data: Observed
    places: list[int]  # of its parameters, among the entries


class LawProblem(LinearPart):
    """Under Laplace's approximation."""

    has_independent_errors = True
    is_propagated = False
    tolerance = 1e-9  # of the mode; the value's error is about its square when there is a gradient

    def restack(self) -> None:
        laws: dict[str, LawComponent] = {}
        for block in self.blocks:
            name = block.context.name
            part = self.parts[name]
            if isinstance(part, LawComponent):
                part._require_support(block.context)
                laws[name] = part
            elif block.with_errors:
                feed_normal_errors(block, part)
                laws[name] = NormalErrors()
        super().restack()
        found: dict[int, LawSeries] = {}
        for block in self.blocks:
            context = block.context
            for i in block.with_errors:
                law = laws[context.name]
                places = [self.stack.feeds[key][0].start + i for key in block.feeds]
                row = context.rows[i]
                data = law._observed(context)[i]
                data = data._replace(y=np.where(self.usable[:, row], data.y, np.nan))
                found[row] = LawSeries(context.name, law, data, places)
        if bare := [name for row, name in enumerate(self.sample.series) if row not in found]:
            raise ModelError(
                f"{listing(bare)} has no law. In a model with one, each series needs one, or for "
                "normal errors " + snippet(f"bs.Irregular(series={bare!r})") + ". An Irregular "
                "that Correlated names is part of the signal, and does not serve."
            )
        if not len(self.stack.start) + len(self.stack.flat):
            raise ModelError(
                f"{type(found[0].law).__name__} needs components to give its signal. Add one, "
                "such as "
                + snippet("bs.LocalLevel()")
                + ", or "
                + snippet("bs.ARIMA((1, 0, 0), mean=True)")
                + " for a signal that reverts."
            )
        self.series = [found[row] for row in sorted(found)]
        if has_feedback(self) and not all(own.law._is_additive for own in self.series):
            raise ModelError(
                "Lags of y need errors that add to the signal, such as "
                + snippet("bs.StudentT()")
                + ". For counts that depend on their past, use "
                + snippet("bs.ScoreCount()")
                + "."
            )

    @cached_property
    def cleaned(self) -> dict[int, Cleaned]:
        cleaned = {}
        for i, (_, law, data, _) in enumerate(self.series):
            if not law._is_additive:
                continue
            cleaned[i] = replace_outliers(data, self.design.columns[:, i], self.design.offset[:, i])
            if isinstance(law, NormalErrors):  # which lets no outlier pass
                cleaned[i] = cleaned[i]._replace(values=data.y)
        return cleaned

    @cached_property
    def working(self) -> Array:
        return np.column_stack(
            [
                self.cleaned[i].values if i in self.cleaned else own.law._working(own.data)
                for i, own in enumerate(self.series)
            ]
        )

    @cached_property
    def profile(self) -> Profile:
        try:
            profile = super().profile
        except DataError:  # counts that never change are still noisy, and need no scale
            if self.data.codes.max() > BINOMIAL:
                raise
            return Profile(self.design_residuals, *np.full((3, len(self.series)), _LARGEST_STEP))
        most = np.array([np.inf if own.law._is_additive else _LARGEST_STEP for own in self.series])
        sizes = {key: np.minimum(getattr(profile, key), most) for key in ("step", "unexplained")}
        return replace(profile, **sizes)

    @cached_property
    def data(self) -> Data:
        shift, size = np.zeros((2, *self.y.shape))
        with np.errstate(all="ignore"):
            for i, own in enumerate(self.series):
                shift[:, i], size[:, i] = own.law._for_kernel(own.data)
        codes = np.array([own.law._code for own in self.series])
        y = np.where(self.usable, self.sample.transformed, np.nan)
        return Data(codes, y, shift + self.centring.series, size, np.nan_to_num(self.y))

    @property
    def is_discrete(self) -> bool:
        return bool(self.data.codes.min() <= BINOMIAL)

    @cached_property
    def is_concave(self) -> bool:
        return bool(self.data.codes.max() < STUDENT)

    @cached_property
    def _least(self) -> Array:
        least = np.zeros((len(self.series), MOST_PARAMETERS))
        for i, own in enumerate(self.series):
            fixed = (
                (self.cleaned[i].least_sigma,) if i in self.cleaned else own.law._fixed_parameters
            )
            least[i, : len(fixed)] = fixed
        return least

    def phi(self, entries: Array) -> Array:
        """A row of parameters for each series."""
        phi = self._least.copy()
        for i, own in enumerate(self.series):
            for k, place in enumerate(own.places):
                phi[i, k] = max(entries[place], phi[i, k])
        return phi

    def constants(self, phi: Array) -> Array:
        """The terms of each log density that the kernels leave out; NaN where y is missing."""
        constants = np.empty(self.y.shape)
        for i, own in enumerate(self.series):
            constants[:, i] = own.law._constant(own.data, phi[i])[0]
        return np.where(np.isnan(self.data.y), np.nan, constants)

    @cached_property
    def _fixed_constant(self) -> float:
        """The sum of the constants of the laws that have no parameters."""
        total = 0.0
        for own, phi in zip(self.series, self._least, strict=True):
            if not own.places:
                total += np.nansum(own.law._constant(own.data, phi)[0])
        return float(total)

    @cached_property
    def _starts(self) -> list[Array]:
        """For the mode search. If there is one mode, the second start is only for a failure.

        Heavy tails give rival modes, in which the states follow an odd value or ignore it. The
        search then starts once on the data and once on their running median, and keeps the higher.
        """
        guess = self.data.guess
        if not self.is_concave:
            smooth = guess.copy()
            for i, cleaned in self.cleaned.items():
                smooth[:, i] = np.nan_to_num(cleaned.smooth - self.centring.series[i])
            return [guess, smooth]
        with suppress(DataError):
            if self.free:  # a mode at likely parameters saves steps
                entries = self.stack.entries(self.likely_values())
                mode = mode_of(
                    self.unpack(entries).chain, self.data, self.phi(entries), guess, 1e-6
                )
                if np.isfinite(mode.value):
                    return [mode.signal, guess]
        return [guess]

    def _starts_at(self, entries: Array, phi: Array) -> list[Array]:
        """A mixture keeps whichever values start as outliers, so Student's t sorts them first."""
        mixed = self.data.codes == MIXTURE
        if not mixed.any():
            return self._starts
        data = self.data._replace(codes=np.where(mixed, STUDENT, self.data.codes))
        phi = phi.copy()
        phi[mixed, 1] = 2.0
        guess, smooth = self._starts
        return [guess, mode_of(self.unpack(entries).chain, data, phi, smooth, 1e-2).signal]

    def _highest(self, search: Callable[[Array], Found], entries: Array, phi: Array) -> Found:
        """The first item of what ``search`` gives is its value."""
        first, *others = self._starts_at(entries, phi)
        best = search(first)
        for start in others:
            if not np.isfinite(best[0]):
                best = search(start)
            elif not self.is_concave:
                other = search(start)
                if best[0] + _SAME_MODE < other[0] < np.inf:
                    best = other
        return best

    def roughly(self) -> "LawProblem":
        """For NUTS, whose steps need no exact gradient."""
        rough = self.rebound(self.sample)
        rough.tolerance = 2e-3 if self.is_concave else 1e-6
        return rough

    def mode(self, chain: StateChain, entries: Array) -> Mode:
        """The normal approximation to the states, under this problem's method."""
        return self.laplace_mode(chain, entries)

    def laplace_mode(self, chain: StateChain, entries: Array) -> Mode:
        phi = self.phi(entries)
        return self._highest(
            lambda start: mode_of(chain, self.data, phi, start, self.tolerance), entries, phi
        )

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        phi = self.phi(entries)
        system = (entries, *self.packed, self.noisy, self.wanted, self.data, phi)
        value, slopes, for_phi = self._highest(
            lambda start: laplace(*system, start, self.tolerance, gradient), entries, phi
        )
        for i, own in enumerate(self.series):
            if own.places and np.isfinite(value):
                constant, derivatives = own.law._constant(own.data, phi[i])
                seen = self.usable[:, i]
                totals = [
                    terms[seen].sum() if np.ndim(terms) else terms * seen.sum()
                    for terms in (constant, *derivatives)
                ]
                value += totals[0]
                for_phi[i, : len(derivatives)] += totals[1:]
                is_above_floor = phi[i] > self._least[i]
                slopes[own.places] += (for_phi[i] * is_above_floor)[: len(own.places)]
        return value + self._fixed_constant, slopes

    def require_identified(self) -> None:
        super().require_identified()
        checks.require_distinct_regressors(self)
        checks.warn_if_it_lacks_a_mean(self)
        checks.require_finite_signal(self, self.stack.entries(self.arbitrary_values()))

    def forward(self, entries: Array) -> Forward:
        found = self.run_forward(entries)
        assert found is not None
        # A filter that began at a gross outlier would take all that follows for outliers.
        is_replaced = self._diffuse_start[0] & (self.working != self.sample.transformed)
        is_replaced = is_replaced[:, list(self.cleaned)].any(axis=1)
        if is_replaced.any():
            warn(
                f"The filter starts from the value at {dates(self.sample.index[is_replaced])}, "
                "which later ones show to be an outlier. Their median stands in for it, so the "
                "first residuals and filtered or predicted components look ahead. Set y to NaN "
                "there to avoid that."
            )
        if self.is_concave and checks.has_strayed(self, found, entries):
            warn(
                "The filter has lost track of the signal, as it can after a long run of zeros. "
                "Residuals, one-step densities and filtered or predicted components cannot be "
                "trusted; estimates, smoothed components and forecasts do not use it. Start the "
                "series where its counts begin.",
                ConvergenceWarning,
            )
        return found

    def log_densities(self, entries: Array) -> Array:
        found = self.forward(entries)
        phi = self.phi(entries)
        densities = predictive_densities(self.data, phi, found.mean, found.variance)
        return densities + self.constants(phi)

    def residuals(self, entries: Array) -> Array:
        found = self.forward(entries)
        return self.quantile_residuals(entries, found.mean, found.variance)

    def quantile_residuals(self, entries: Array, mean: Array, variance: Array) -> Array:
        """Randomised quantile residuals (Dunn and Smyth), with the same uniforms at every call."""
        phi = self.phi(entries)
        grid = grids(self.data, phi, mean, variance)
        weights = np.exp(grid[:, :, 1] - grid[:, :, 1].max(axis=2, keepdims=True))
        shares = np.random.default_rng(0).random(self.y.shape)
        for i, own in enumerate(self.series):
            signals = grid[:, i, 0] + self.centring.series[i]
            with np.errstate(all="ignore"):
                ends = own.law._cdf(own.data.y[:, None], signals, own.data.size[:, None], phi[i])
            below, at_most = (np.average(end, axis=1, weights=weights[:, i]) for end in ends)
            shares[:, i] = randomise(below, at_most, shares[:, i])
        residuals = quantile_residuals(shares, 1 - shares, _LARGEST_RESIDUAL)
        return np.where(self.usable & np.isfinite(variance), residuals, np.nan)

    def draw(
        self, signal: Array, entries: Array, rng: np.random.Generator, steps: Any = slice(None)
    ) -> Array:
        """Observations for signals whose last two axes are these steps and the series."""
        phi = self.phi(entries)
        drawn = np.empty(signal.shape)
        # How many random numbers a count takes depends on its signal, so the errors come first.
        order = np.argsort([not own.law._is_additive for own in self.series], kind="stable")
        with np.errstate(all="ignore"):
            for i in order:
                _, law, data, _ = self.series[i]
                bounded = law._bounded(signal[..., i])
                drawn[..., i] = law._draw(rng, bounded, data.size[steps], phi[i])
        return drawn

    def with_errors(self, signal: Array, entries: Array, rng: np.random.Generator) -> Array:
        return self.draw(signal, entries, rng)

    @cached_property
    def rows_by_law(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, own in enumerate(self.series):
            rows.setdefault(own.name, []).append(row)
        return rows

    @property
    def error_labels(self) -> Mapping[str, Labels]:
        series = self.sample.series
        return {
            name: [series[row] for row in rows] if len(series) > 1 else None
            for name, rows in self.rows_by_law.items()
        }

    def error_paths(
        self,
        signal: Array,
        sds: Array,
        entries: Array,
        kind: Conditioning,
        rng: np.random.Generator,
    ) -> dict[str, Array]:
        shown = self.observe(signal, entries, kind, rng)[1]
        return {name: shown[..., rows] for name, rows in self.rows_by_law.items()}

    @np.errstate(invalid="ignore")
    def observe(
        self,
        signal: Array,
        entries: Array,
        kind: Conditioning,
        rng: np.random.Generator,
        first: int = 0,
    ) -> Array:
        """New observations, and what the laws report, for paths of the signal from ``first`` on."""
        steps = slice(first, None)
        phi = self.phi(entries)
        out = np.full((2, *signal.shape), np.nan)
        drawn, shown = out
        if first or kind == "predicted" or any(own.law._is_additive for own in self.series):
            drawn[:] = self.draw(signal, entries, rng, steps)
        for row, (_, law, data, _) in enumerate(self.series):
            own = law._bounded(signal[..., row])
            if law._is_additive:
                is_unseen = np.isnan(data.y[steps]) | (kind == "predicted")
                shown[..., row] = np.where(is_unseen, drawn[..., row], data.y[steps]) - own
            else:
                shown[..., row] = law._reported(own, data.size[steps], phi[row])
        return out

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        if not self.usable.any():
            if has_feedback(self):
                errors = self.draw(np.zeros(self.y.shape), entries, rng)
                return draw_linear_data(self, entries, rng, initial, errors)
            settle_unknowns(self, initial)
        return self.replicate(entries, rng)

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        """A posterior's coefficients are set at their mode, where the diffuse level suits them."""
        chain = self.unpack(entries).chain
        shocks = rng.standard_normal(len(chain.root))
        flat = chain.precision == 0
        flat[len(self.stack.start) : chain.mean.shape[1]] |= coefficients is not None
        if flat.any():
            mode = self.mode(chain, entries)
            shocks[flat] = mode.solution.shocks[flat] if np.isfinite(mode.value) else np.nan
        no_gains = np.zeros((len(shocks), chain.Z.shape[1]))
        variances = np.ones(len(shocks))
        offset = chain.offset + self.centring.series
        (signal,) = follow(chain, no_gains, variances, shocks[:, None].copy(), chain.Z, offset)
        return self.draw(signal if chain.valid else signal * np.nan, entries, rng)
