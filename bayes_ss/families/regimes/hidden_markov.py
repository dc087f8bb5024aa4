"""Hidden Markov models, whose observations are independent given their regimes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.components.disturbances import CORRELATION, Disturbed
from bayes_ss.errors import ModelError, choice
from bayes_ss.families.regimes.base import CHAIN_DOMAINS
from bayes_ss.families.regimes.counts import (
    ALPHA,
    ALPHA_GUESS,
    RATE,
    CountBlock,
    rate_guess,
    require_counts,
)
from bayes_ss.families.regimes.family import COUNTS
from bayes_ss.families.regimes.markov import MarkovModel
from bayes_ss.families.regimes.parameters import by_regime
from bayes_ss.families.regimes.pooled import Pooled
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import POSITIVE, REAL, SCALE, Domain
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ByName, Numbers, ValueKind, kind_of, without_variance

_DOMAINS = {  # by law
    "normal": {"mean": REAL, "sigma": SCALE, "correlation": CORRELATION},
    "poisson": {"mean": RATE},
    "negative_binomial": {"mean": RATE, "alpha": POSITIVE},
}
_USUAL_SWITCHING = ("mean", "sigma")


@dataclass(frozen=True, repr=False)
class HiddenMarkov(MarkovModel, Disturbed):
    """Independent normal values or counts, whose parameters follow a hidden Markov chain.

    Several series share the chain, and ``covariance="full"`` lets normal ones be correlated.

    Parameters
    ----------
    regimes : int, default 2
        How many regimes there are.
    mean, sigma : float, array, prior or PyMC expression, optional
        The mean and the standard deviation, in the units of ``y``. Numbers fix them, with the
        regime as the first axis of one that switches. By default they are estimated.
    transition : matrix, prior or PyMC expression, optional
        Row ``i`` holds the probabilities of moving from regime ``i``, and sums to one. By
        default it is estimated.
    switching : str or sequence of str, default ("mean", "sigma")
        Which of ``"mean"``, ``"sigma"``, ``"correlation"`` and ``"alpha"`` differ by regime. The
        first that is not fixed orders the regimes. For counts the default is the mean alone.
    law : {"normal", "poisson", "negative_binomial"}, default "normal"
        Of an observation, given its regime. Counts have a ``mean`` but no ``sigma``.
    alpha : float, array, prior or PyMC expression, optional
        Of the negative binomial, whose variance is ``mean + mean**2 / alpha``.

    Examples
    --------
    >>> fit = bs.HiddenMarkov(switching="mean").fit(bs.datasets.load("nile"))
    >>> fit.most_likely_regimes().idxmin().year  # the first year of low flow
    1899
    """

    regimes: int = 2
    mean: Any = None
    sigma: Any = None
    transition: Any = None
    switching: Sequence[str] = field(default=_USUAL_SWITCHING, kw_only=True)
    correlation: Any = field(default=None, kw_only=True)
    law: str = field(default="normal", kw_only=True)
    alpha: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        choice(self.law, "law", list(_DOMAINS))
        for law, domains in _DOMAINS.items():
            for argument in domains.keys() - self.domains.keys():
                if getattr(self, argument) is not None:
                    raise ModelError(
                        f"law={self.law!r} has no {argument}. Drop it, or choose law={law!r}."
                    )
        if self.law != "normal":
            if self.covariance == "full":
                raise ModelError("Counts are independent given their regime. Drop covariance.")
            if self.switching is _USUAL_SWITCHING:
                self._set("switching", ("mean",))
            self._set("_family", COUNTS)
        super().__post_init__()

    @property
    def domains(self) -> dict[str, Domain]:  # type: ignore[override]
        return _DOMAINS[self.law] | CHAIN_DOMAINS

    def _values_by_series(self) -> list[Any]:
        if self.series:
            return []
        found = []
        for argument in ("mean", "sigma"):
            value = without_variance(getattr(self, argument))
            if argument not in self.switching:
                found.append(value)
            elif isinstance(value, ByName):
                found.append(value.items[0][1])
            elif isinstance(value, Numbers) and len(value.shape) == 2:
                found.append(Numbers(b"", value.shape[1:]))
        return found

    def _noise(self, holder: Block, pooled: Pooled) -> None:
        context = holder.context
        if len(context.rows) == 1:
            return super()._noise(holder, pooled)
        # Values by regime do not fit one regime's parameter, so it is declared without them.
        sigma, correlation = (
            None if key in self.switching and kind_of(value) is ValueKind.FIXED else value
            for key, value in (("sigma", self.sigma), ("correlation", self.correlation))
        )
        full = replace(self, covariance="full") if "correlation" in self.switching else self
        full._disturbance(holder, context.name, sigma, correlation, pooled.noise_size)
        return None

    def block(self, context: Context) -> Block:
        if self.law == "normal":
            return super().block(context)
        require_counts(context, self.law)
        name = context.name
        y = context.sample.values[: context.steps]
        block = CountBlock(context)
        block.pooled = Pooled(y, np.ones((len(y), 1)), 0, None, self.switching, {"mean": 1})
        holder = Block(context)
        axes = context.series_axis
        holder.parameter(f"{name}_mean", self.mean, RATE, partial(rate_guess, block.pooled), axes)
        if self.law == "negative_binomial":
            holder.parameter(f"{name}_alpha", self.alpha, ALPHA, lambda _: ALPHA_GUESS, axes)
        block.declared_coefficients = []
        shape = self._regimes, len(context.rows)
        for argument, parameter in self._declare_switching(block, holder).items():
            rows = partial(by_regime, parameter=parameter, regimes=self._regimes)
            block.feed(argument, Term(rows, [parameter], shape))
        self._feed_chain(block)
        return block
