"""The search for an asymmetric GARCH, whose maximum may lie on the edge ``alpha + gamma = 0``.

An ascent reaches an edge only if it is the bound of one parameter. So near that edge the search is
repeated in parameters that exchange the roles of positive and negative errors.
"""

from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import Guide, maximize
from bayes_ss.families.score_driven.problem import ScoreProblem

_NEAR = 0.01  # of alpha + gamma to zero
_INSIDE = 1e-12  # so that rounding cannot carry an estimate over the edge


def _exchanged(alpha: Any, gamma: Any) -> tuple[Any, Any]:
    return alpha + gamma, -gamma


class _ExchangedProblem(ScoreProblem):
    def _by_argument(self, entries: Array) -> dict[str, Any]:
        values = super()._by_argument(entries)
        values["alpha"], values["gamma"] = _exchanged(values["alpha"], values["gamma"])
        return values


class AsymmetricProblem(ScoreProblem, Guide):
    def _highest(self, kind: type[ScoreProblem]) -> list[Peak]:
        found = maximize(Objective(kind(self.parts, self.sample, self.steps, self.scaled_to)))
        return [
            Peak(found.value, found.point, found.converged, None, list(found.history)),
            *found.peaks,
        ]

    def known_peaks(self, objective: Objective) -> list[Peak]:
        (name,) = self.parts
        coordinates = objective.coordinates
        pair = [self.parameters[f"{name}_{key}"] for key in ("alpha", "gamma")]
        if objective.held.any() or not all(parameter in self.free for parameter in pair):
            return []
        places = [coordinates.slices[parameter].start for parameter in pair]
        peaks = self._highest(ScoreProblem)
        if coordinates.base(peaks[0].point)[0][places].sum() > _NEAR:
            return peaks
        best = self._highest(_ExchangedProblem)[0]
        base = coordinates.base(best.point)[0]
        base[places] = np.add(_exchanged(*base[places]), _INSIDE)
        return (
            [best._replace(point=coordinates.from_base(base))]
            if best.value > peaks[0].value
            else peaks
        )

    def rejects(self, objective: Objective, peak: Peak) -> bool:
        return False
