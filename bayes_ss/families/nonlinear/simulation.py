"""Draws from the equations themselves. Arrays are (step, value, lane)."""

from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.equations import Equation, Equations, Move
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import flat


class Simulator:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._programs: dict[Equation | Move, Program] = {}

    def _draw(
        self,
        law: Equation | Move,
        entries: Array,
        rows: Array,
        states: Array,
        rng: np.random.Generator,
    ) -> Array:
        shocks, value = law.drawn
        if law not in self._programs:
            own = flat(self.equations.state, shocks)
            self._programs[law] = self.equations.program(value, own=own)
        noise = rng.standard_normal((len(rows), len(shocks), states.shape[2]))
        return self._programs[law].scan_lanes(entries, rows, np.concatenate([states, noise], 1))

    def first(self, entries: Array, rows: Array, count: int, rng: np.random.Generator) -> Array:
        unused = np.zeros((1, len(self.equations.state), count))
        return self._draw(self.equations.initial, entries, rows[:1], unused, rng)

    def next(self, entries: Array, rows: Array, states: Array, rng: np.random.Generator) -> Array:
        """One step on from each of the states."""
        return self._draw(self.equations.transition, entries, rows, states, rng)

    @cached_property
    def _path(self) -> Program:
        shocks, value = self.equations.transition.drawn
        return self.equations.program([value, value], carry=self.equations.state, own=shocks)

    def path_after(
        self, entries: Array, rows: Array, start: Array, rng: np.random.Generator
    ) -> Array:
        """The path after ``start``, which is the state at the first of the rows."""
        noise = rng.standard_normal((len(rows), self._path.own_size, start.shape[1]))
        return self._path.scan_lanes(entries, rows, noise, start)

    @cached_property
    def _signal(self) -> Program:
        law = self.equations.observation
        assert isinstance(law, Equation)
        return self.equations.program(law.mean.value, own=self.equations.state)

    def signal(self, entries: Array, rows: Array, states: Array) -> Array:
        return self._signal.scan_lanes(entries, rows, states)

    @cached_property
    def _observer(self) -> Program:
        drawn = self.equations.observation.drawn
        if drawn is None:
            raise ModelError(
                "Observations cannot be drawn from a log density alone. To simulate or forecast, "
                "give observation_law; pm.CustomDist.dist(..., logp=, random=) makes any law."
            )
        shocks, value = drawn
        own = flat(self.equations.known, self.equations.state, shocks)
        return Program(value, self.equations.parameters, (), own=own)

    def observed(
        self, entries: Array, rows: Array, states: Array, rng: np.random.Generator
    ) -> Array:
        """Every step has lanes of its own, so that PyMC's laws draw for many at a time."""
        steps, size, lanes = states.shape
        known = len(self.equations.known)
        noise = rng.standard_normal((self._observer.own_size - known - size, steps * lanes))
        known_by_lane = rows[:, :known].T.repeat(lanes, 1)
        states_by_lane = states.swapaxes(0, 1).reshape(size, -1)
        own = np.vstack([known_by_lane, states_by_lane, noise])
        draws = self._observer.scan_lanes(entries, np.zeros((1, 0)), own[None])
        return draws.reshape(-1, steps, lanes).swapaxes(0, 1)
