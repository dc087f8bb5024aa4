"""Stationary factors that drive many series, with the parts that a nowcasting model adds."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import labels_from
from bayes_ss.components.disturbances import add_means, shock_names
from bayes_ss.components.factor_starts import FactorStarts, changes, principal_loadings
from bayes_ss.components.factors import SharedStates
from bayes_ss.components.var import add_autoregression
from bayes_ss.errors import DataError, ModelError, choice, flag, shown, suggestion, whole_number
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, BlockLoadings, Domain, Loadings
from bayes_ss.system.parameters import Guess, Prior, Profile, QuickEstimate, scale_guess
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.terms import Term, itself, squared
from bayes_ss.system.values import ValueKind, freeze, kind_of

_STATIONARY = Domain(-1.0, 1.0, open_lower=True, open_upper=True)
# The option that brings each further parameter.
_OPTION_OF = {
    "block_loadings": "blocks",
    "block_ar": "blocks",
    "noise_ar": "noise",
    "noise_sigma": "noise",
    "means": "standardize",
}


def _column(position: int, xp: Any, matrix: Any) -> Any:
    return matrix[:, position]


def _checked_blocks(blocks: Any) -> tuple[tuple[str, tuple[Hashable, ...]], ...] | None:
    if blocks is None:
        return None
    pairs = tuple(blocks.items()) if isinstance(blocks, Mapping) else blocks
    is_paired = isinstance(pairs, tuple | list) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs
    )
    if not (is_paired and pairs and all(isinstance(name, str) for name, _ in pairs)):
        raise ModelError(
            "blocks must be a dict from names to lists of series, such as "
            f"{{'labour': ['payrolls', 'unemployment']}}, not {shown(blocks)}."
        )
    checked = tuple((name, labels_from(own, f"blocks['{name}']") or ()) for name, own in pairs)
    for name, members in checked:
        if len(members) < 2:
            raise ModelError(f"The block '{name}' needs two or more series to share its factor.")
        if "/" in name or name.isdigit() or name in ("", "noise"):
            raise ModelError(f"A block cannot be called '{name}'. Give it another name.")
    return checked


def _sample_means(context: Context) -> Array:
    """Of single steps, in the data that the model was first given."""
    values = context.sample.transformed[: context.steps, context.rows]
    if np.isnan(values).all(axis=0).any():
        raise ModelError("standardize takes the means from data. Without any, give means too.")
    means = np.nanmean(values, axis=0)
    for i, row in enumerate(context.rows):
        if weights := context.sample.weights.get(row):
            means[i] /= weights.level_gain()[: len(values)][~np.isnan(values[:, i])].mean()
    return means


@dataclass(frozen=True, repr=False)
class DynamicFactor(SharedStates):
    """``loadings @ factors``, where the factors are a stationary VAR.

    The factors' noise is independent with unit variance. They are reported as ``<name>_1`` and
    so on. For each series' own noise, add ``Irregular`` or pass ``noise="ar1"``.

    Parameters
    ----------
    factors : int, default 1
        The number of factors that all the series share, at most that of the series.
    order : int, default 1
        The number of lags in their VAR.
    loadings : array-like, prior or PyMC expression, optional
        Of shape (series, factors), in the units of each series. Numbers fix them. By default
        they are estimated, lower triangular with a positive diagonal, so put first the series
        that should define each factor.
    ar : array-like, prior or PyMC expression, optional
        The VAR's coefficients, of shape (order, factors, factors). By default they are estimated.
    mean : bool, optional
        Whether each series has a mean to estimate. By default it has, unless another component
        gives a level or ``standardize`` is set.
    blocks : dict, optional
        From a name to the series that share one further factor, reported as ``<name>_<block>``.
        Each is an autoregression of the same order, independent of the other factors.
    noise : {"ar1"}, optional
        Gives each series an AR(1) of its own, reported as ``<name>_noise``.
    standardize : bool, default False
        Whether to hold each mean at the series' average, as if the data were standardised. That is
        many times quicker for a large panel. All results stay in the data's units.
    block_loadings : array-like, prior or PyMC expression, optional
        Of shape (series, blocks). By default they are estimated: zero outside a block, and
        positive for the series that it lists first.
    block_ar : array-like, prior or PyMC expression, optional
        The coefficients of the blocks' factors, of shape (blocks, order).
    noise_ar, noise_sigma : float, array-like, dict, prior or PyMC expression, optional
        Each series' AR(1) coefficient, and the standard deviation of its shocks.
    means : float, array-like or dict, optional
        With ``standardize``, the means to hold in place of the averages.

    Examples
    --------
    >>> growth = 100 * bs.datasets.load("us_macro")[["gdp", "invest"]].pct_change().dropna()
    >>> fit = (bs.DynamicFactor() + bs.Irregular()).fit(growth)
    >>> fit.params["factor_loadings"].shape
    (2, 1)
    """

    factors: int = 1
    order: int = 1
    loadings: Any = None
    ar: Any = None
    mean: bool | None = field(default=None, kw_only=True)
    blocks: Any = field(default=None, kw_only=True)
    noise: str | None = field(default=None, kw_only=True)
    standardize: bool = field(default=False, kw_only=True)
    block_loadings: Any = field(default=None, kw_only=True)
    block_ar: Any = field(default=None, kw_only=True)
    noise_ar: Any = field(default=None, kw_only=True)
    noise_sigma: Any = field(default=None, kw_only=True)
    means: Any = field(default=None, kw_only=True)

    default_name = "factor"
    domains = {
        "loadings": REAL,
        "ar": REAL,
        "block_loadings": REAL,
        "block_ar": REAL,
        "noise_ar": _STATIONARY,
        "noise_sigma": SCALE,
        "means": REAL,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("factors", whole_number(self.factors, "factors"))
        self._set("order", whole_number(self.order, "order"))
        self._set("mean", None if self.mean is None else flag(self.mean, "mean"))
        self._set("blocks", _checked_blocks(self.blocks))
        self._set("standardize", flag(self.standardize, "standardize"))
        choice(self.noise, "noise", [None, "ar1"])
        if self.mean and self.standardize:
            raise ModelError("standardize holds the means, and mean=True estimates them. Drop one.")
        for argument, option in _OPTION_OF.items():
            if getattr(self, argument) is not None and not getattr(self, option):
                raise ModelError(f"{argument} is given, but {option} is not. Pass both or neither.")

    @property
    def holds_constant(self) -> bool:
        return self.standardize or super().holds_constant

    def _arguments(self, name: str) -> dict[str, str]:
        unused = [argument for argument, option in _OPTION_OF.items() if not getattr(self, option)]
        arguments = super()._arguments(name)
        return {key: argument for key, argument in arguments.items() if argument not in unused}

    def _block_rows(self, context: Context) -> list[list[int]]:
        """The positions of each block's series, in the order listed."""
        series = context.series
        for name, members in self.blocks or ():
            for label in (label for label in members if label not in series):
                raise DataError(
                    f"The block '{name}' lists '{label}', which '{context.name}' does not "
                    f"describe. {suggestion(label, series)}"
                )
        return [[series.index(label) for label in members] for _, members in self.blocks or ()]

    def block(self, context: Context) -> Block:
        # The states are the common factors and their lags, the same for blocks, and the noise.
        k = self.factors
        p = len(context.rows)
        name = context.name
        labels = self._labels(context, k)
        members = self._block_rows(context)
        states = self.order * (k + len(members)) + (p if self.noise else 0)
        block = Block(context, states, [] if self.standardize else context.mean_labels(self.mean))
        is_member = np.zeros((p, len(members)), bool)
        for j, rows in enumerate(members):
            is_member[rows, j] = True
        weights = [context.sample.weights.get(row) for row in context.rows]

        is_panel = bool(self.standardize or self.noise or members)  # others get the full search
        known: dict[bytes, FactorStarts] = {}  # each parameter asks for the same ones

        def start(data: Profile) -> FactorStarts:
            form = k, self.order, is_member, bool(self.noise)
            new = FactorStarts(name, context.series, data.residuals, weights, *form)
            return known.setdefault(data.residuals.tobytes(), new)

        def informed(data: Profile) -> Callable[[], Sequence[QuickEstimate]] | None:
            return start(data).quick_estimates if is_panel else None

        def guess(data: Profile) -> Guess:
            free = Loadings().varying((p, k))
            starts = [
                0.7 * principal_loadings(values, k).ravel()[free]
                for values in (changes(data.residuals), 0.7 * data.residuals)
            ]
            unit = np.repeat(data.step, k)[free]
            prior = Prior("Normal", {"mu": 0.0, "sigma": unit})
            return Guess(prior, starts, unit, rival_modes=True, informed=informed(data))

        self._load(block, labels, Loadings(), guess)
        add_autoregression(block, self.ar, self.order, labels, name, informed=informed)
        block.add("Q", np.eye(k))
        add_means(block)
        self._report(block, labels)
        if members:
            self._add_blocks(block, members, start)
        if self.noise:
            self._add_noise(block, start)
        if self.standardize:
            self._hold_means(block)
        return block

    def _add_blocks(
        self, block: Block, members: list[list[int]], start: Callable[[Profile], FactorStarts]
    ) -> None:
        context = block.context
        name = context.name
        names = [own for own, _ in self.blocks]
        count = len(names)
        first = self.order * self.factors
        domain = BlockLoadings(members=tuple(map(tuple, members)))
        free = domain.varying((len(context.rows), count))

        def guess_loadings(data: Profile) -> Guess:
            unit = np.repeat(data.step, count)[free]
            found = start(data).principal[f"{name}_block_loadings"]
            values = np.where(found == 0, 0.1 * unit, found)  # zero has no sign
            prior = Prior("Normal", {"mu": 0.0, "sigma": unit})
            return Guess(
                prior, [values], unit, rival_modes=True, informed=start(data).quick_estimates
            )

        def guess_ar(data: Profile) -> Guess:
            values = start(data).principal[f"{name}_block_ar"]
            shape = np.tile(np.where(np.arange(self.order) == 0, 1.0, 2.0), count)
            prior = Prior("Beta", {"alpha": shape, "beta": shape}, "beta partial autocorrelations")
            return Guess(prior, [values], rival_modes=True, informed=start(data).quick_estimates)

        axes: dict[str, Sequence[Hashable]] = {"series": context.series, f"{name}_block": names}
        loadings = block.parameter(
            f"{name}_block_loadings", self.block_loadings, domain, guess_loadings, axes
        )
        axes = {f"{name}_block": names, f"{name}_ar_lag": range(1, self.order + 1)}
        ar = block.parameter(f"{name}_block_ar", self.block_ar, Autoregressive(), guess_ar, axes)
        block.add("Z", 1, itself(loadings), at=(0, first))
        for lag in range(self.order):
            coefficients = Term(partial(_column, lag), [ar], (count,), diagonal=True)
            block.add("T", 1, coefficients, at=(first, first + lag * count))
        block.add("T", np.eye(self.order * count, k=-count), at=(first, first))
        block.add("Q", np.eye(count), at=(first, first))
        for state, own in enumerate(names, first):
            label = f"{name}_{own}"
            block.report(label, np.eye(block.sizes["states"])[state], labels=())
            block.shock_names[state] = block.state_names[state] = label
        block.monitored = [*block.monitored, *range(first, first + count)]

    def _add_noise(self, block: Block, start: Callable[[Profile], FactorStarts]) -> None:
        context = block.context
        name = f"{context.name}_noise"
        count = len(context.rows)
        first = block.sizes["states"] - count

        def guess_ar(data: Profile) -> Guess:
            values = start(data).principal[f"{name}_ar"]
            prior = Prior("Beta", {"alpha": 2.0, "beta": 2.0})
            return Guess(prior, [values], rival_modes=True, informed=start(data).quick_estimates)

        def guess_sigma(data: Profile) -> Guess:
            values = start(data).principal[f"{name}_sigma"]
            guess = scale_guess(data.spread)
            return replace(
                guess, starts=[values], rival_modes=True, informed=start(data).quick_estimates
            )

        axes = {"series": context.series}
        ar = block.parameter(f"{name}_ar", self.noise_ar, _STATIONARY, guess_ar, axes)
        sigma = block.parameter(f"{name}_sigma", self.noise_sigma, SCALE, guess_sigma, axes)
        block.add("Z", np.eye(count), at=(0, first))
        block.add("T", 1, itself(ar, diagonal=True), at=(first, first))
        block.add("Q", 1, squared(sigma), at=(first, first))
        block.report(name, np.eye(count, block.sizes["states"], first))
        block.shock_names |= shock_names(context, name, first)

    def _hold_means(self, block: Block) -> None:
        """They are a fixed parameter, so that ``fix`` carries them to another vintage."""
        context = block.context
        name = f"{context.name}_means"
        given = freeze(_sample_means(context), name) if self.means is None else self.means
        if kind_of(given) is not ValueKind.FIXED:
            raise ModelError("means must be numbers. To estimate them, drop standardize.")
        unused = Guess(Prior("Normal", {}), [0.0])
        means = block.parameter(name, given, REAL, lambda _: unused, {"series": context.series})
        block.add("d", 1, itself(means))
