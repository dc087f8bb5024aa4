"""What lies around a maximum: the edges that it touches, and the curvature in other directions."""

from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.covariance import invert, observed_information
from bayes_ss.classical.information import harvey_information
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.search import Maximum
from bayes_ss.system.parameters import ModelParameter

_IDLE = 1e-4  # information in a coordinate: a standard error of a hundred times its unit


class Surroundings:
    """Masks have an entry for each coordinate, and so for each row of the summary."""

    def __init__(self, objective: Objective, maximum: Maximum, is_exact: bool = True) -> None:
        """Unless ``is_exact`` the point is the top of another function than ``objective``."""
        self._objective = objective
        self._maximum = maximum
        self._is_exact = is_exact
        self._slices = objective.coordinates.slices
        base = objective.coordinates.base(maximum.point)[0]
        self._edges: dict[ModelParameter, Array] = {}  # by flat position in the value
        self._held = maximum.on_boundary.copy()
        for parameter, where in self._slices.items():
            domain = parameter.domain
            self._edges[parameter] = domain.on_edge(base[where], parameter.shape).ravel()
            at_bound = domain.at_bound(base[where])
            # A root can reach the unit circle while no coordinate is at a bound.
            tied = self._edges[parameter][parameter.varying]
            self._held[where] |= at_bound if at_bound.any() else tied

    @cached_property
    def _information(self) -> Array:
        """NaN for coordinates that are held, or that meet impossible values."""
        objective = self._objective
        point = self._maximum.point
        free = ~self._held
        information = np.full((len(point), len(point)), np.nan)
        if self._maximum.is_spike:
            return information
        inner = np.ix_(free, free)
        if self._is_exact:
            information[inner] = observed_information(objective, point, free)
        else:
            slope = objective.coordinates.linear_slope(point)
            harvey = harvey_information(objective, point) * np.outer(slope, slope)
            information[inner] = harvey[inner]
        return information

    @cached_property
    def beside_impossible(self) -> Array:
        """Beside values with no likelihood: an edge that no domain declares."""
        if self._maximum.is_spike:
            return np.zeros_like(self._held)
        return ~self._held & np.isnan(self._information.diagonal())

    @property
    def interior(self) -> Array:
        return ~(self._held | self.beside_impossible)

    def _edges_of(self, parameter: ModelParameter) -> Array:
        edges = self._edges[parameter].copy()
        edges[parameter.varying] |= self.beside_impossible[self._slices[parameter]]
        return edges

    @property
    def rows_on_edge(self) -> Array:
        return np.concatenate([self._edges_of(p)[p.varying] for p in self._slices])

    @property
    def names_on_edge(self) -> list[str]:
        """These include elements that follow from the others, and so have no row."""
        names = []
        for parameter in self._slices:
            edges = self._edges_of(parameter)
            own = parameter.varying
            implied = np.setdiff1d(np.flatnonzero(edges), parameter.varying)
            names += parameter.row_names(np.concatenate([own[edges[own]], implied]))
        return names

    @property
    def at_unit_root(self) -> list[str]:
        """Parameters at an edge that their coordinates reach only at infinity."""
        return [
            parameter.name
            for parameter, edges in self._edges.items()
            if edges.any() and np.isinf(parameter.domain.box).all()
        ]

    @cached_property
    def _active(self) -> Array:
        """Without what an edge switches off, as a sigma of zero does the period of its cycle."""
        is_idle = np.abs(self._information.diagonal()) < _IDLE
        return self.interior & ~(is_idle & self._held.any())

    @cached_property
    def undetermined(self) -> Array:
        """Along which the likelihood is flat or convex, though no edge accounts for that."""
        active = self._active
        found = np.zeros_like(self._held)
        found[active] = np.isnan(invert(self._information[np.ix_(active, active)]).diagonal())
        return found

    def names(self, mask: Array) -> list[str]:
        """The parameters that own these coordinates."""
        return [parameter.name for parameter, where in self._slices.items() if mask[where].any()]
