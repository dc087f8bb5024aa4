"""Correlations between the disturbances of different components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.components.base import Component, labels_from
from bayes_ss.components.disturbances import CORRELATION, correlation_parameter
from bayes_ss.errors import ModelError, listing
from bayes_ss.messages import keyword, snippet
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.parts import Correlating
from bayes_ss.system.shocks import Shock
from bayes_ss.system.terms import Term

# A trend and a cycle often have one peak near no correlation, and another near a perfect one.
_STARTS = (0.0, -0.8, 0.8)


def _cross_covariances(shocks: Sequence[Shock], correlation: ModelParameter) -> Term:
    """Between the states of different shocks. Their own blocks already give the rest of ``Q``."""
    inputs = list(dict.fromkeys(own for shock in shocks for own in shock.loadings.inputs))
    owner = np.repeat(np.arange(len(shocks)), [len(shock.states) for shock in shocks])
    is_cross = (owner[:, None] != owner).astype(float)

    def function(xp: Any, matrix: Any, *arguments: Any) -> Any:
        values = {own.name: value for own, value in zip(inputs, arguments, strict=True)}
        loadings = xp.concatenate([shock.loadings.evaluate(xp, values) for shock in shocks])
        return loadings[:, None] * loadings[None, :] * matrix[owner][:, owner] * is_cross

    return Term(function, [correlation, *inputs], is_cross.shape)


def _called(name: str, shocks: Mapping[str, Shock]) -> list[str]:
    """The shock of this name, or its copy for each series, or else all of that component's."""
    labels = [label for label in shocks if label == name or label.startswith(f"{name}[")]
    labels = labels or [label for label, shock in shocks.items() if shock.component == name]
    if not labels:
        raise ModelError(
            f"The model has no disturbance '{name}' that can be correlated. Besides any Irregular, "
            f"it has {listing(shocks, 12) or 'none'}. Noise that changes with time, a sum of waves "
            "and a law cannot be: use constant sigmas, a Seasonal that counts steps and an "
            "Irregular, or write a LinearGaussian."
        )
    return labels


@dataclass(frozen=True, repr=False)
class Correlated(Component, Correlating):
    """Correlates disturbances of the other components, which are otherwise independent.

    The shocks that are correlated are those that first show in ``y`` at the same date. Their sigmas
    keep their meaning.

    Parameters
    ----------
    disturbances : list of str, optional
        Two or more names, such as ``"level"``, ``"slope"``, ``"arima"`` or ``"irregular"``. With
        several series a name stands for all of them, and ``"level[gdp]"`` for one. By default, all
        whose sigma is not fixed at zero.
    correlation : float, matrix, prior or PyMC expression, optional
        One number for every pair, a matrix in the order of the names, or a prior such as
        ``pm.LKJCorr.dist``. With 1 they have a single source. By default it is estimated.

    Examples
    --------
    Morley, Nelson and Zivot's trend and cycle:

    >>> gdp = 100 * np.log(bs.datasets.load("us_macro")["gdp"])
    >>> parts = bs.LocalLinearTrend(slope_sigma=0) + bs.ARIMA((2, 0, 0), name="cycle")
    >>> fit = (parts + bs.Correlated(["level", "cycle"])).fit(gdp)
    >>> bool(fit.params["disturbance_correlation"][0, 1] < -0.8)
    True
    """

    disturbances: Sequence[str] | None = None
    correlation: Any = None

    default_name = "disturbance"
    domains = {"correlation": CORRELATION}
    spacing = "any"

    def __post_init__(self) -> None:
        names = labels_from(self.disturbances, "disturbances") if self._has_names else None
        if self.disturbances is not None and (names is None or isinstance(self.correlation, str)):
            raise ModelError(
                "Correlated takes a list of names, and joins the components with +, as in "
                + snippet("bs.Correlated(['level', 'irregular'])")
                + "."
            )
        super().__post_init__()
        self._set("disturbances", names)
        if self.series:
            raise ModelError("Correlated takes no series. Name a disturbance as in 'level[gdp]'.")

    @property
    def _has_names(self) -> bool:
        given = self.disturbances
        return isinstance(given, Sequence) and all(isinstance(name, str) for name in given)

    def _may_name(self, component: str) -> bool:
        names = self.disturbances
        return names is None or any(name.partition("[")[0] == component for name in names)

    def _chosen(self, context: Context) -> dict[str, Shock]:
        shocks = context.shocks
        if self.disturbances is None:
            labels = [label for label, shock in shocks.items() if not shock.is_silent]
        else:
            labels = [label for name in self.disturbances for label in _called(name, shocks)]
        chosen = {label: shocks[label] for label in labels}
        if len(chosen) < 2:
            raise ModelError(
                f"'{context.name}' needs two or more disturbances to correlate, but has "
                f"{listing(chosen) or 'none'}. The model has {listing(shocks, 12) or 'none'}."
            )
        if taken := [label for label, shock in chosen.items() if shock.is_correlated]:
            raise ModelError(
                f"{listing(taken)} would have two correlation matrices. Name all in one "
                "Correlated, and give their own components "
                + keyword("covariance", "diagonal")
                + "."
            )
        return chosen

    def block(self, context: Context) -> Block:
        chosen = self._chosen(context)
        block = Block(context)
        correlation = correlation_parameter(
            block,
            context.name,
            self.correlation,
            {context.name: list(chosen)},
            lambda _: _STARTS,
            rival_modes=True,
        )
        block.correlate(chosen, _cross_covariances(list(chosen.values()), correlation))
        return block
