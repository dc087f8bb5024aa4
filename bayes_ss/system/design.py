"""The regression hidden in a model: how its diffuse states and flat coefficients move the data.

Whether the data determine those unknowns does not depend on any variance. So it is settled
here, in NumPy, before anything is compiled.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import subject
from bayes_ss.errors import DataError, listing
from bayes_ss.kalman.system import DIFFUSE
from bayes_ss.messages import Y, advice
from bayes_ss.system.parameters import Profile
from bayes_ss.system.stack import Stack

# Columns of unit length that agree to this many digits differ only by rounding.
COLLINEAR = 1e-11


@dataclass(frozen=True, eq=False)
class Design:
    columns: Array  # (steps, series, unknowns)
    offset: Array  # (steps, series): the mean that fixed coefficients and intercepts give
    owners: list[tuple[str, Hashable]]  # ("component", name) or ("column", label) for each unknown

    @classmethod
    def of(cls, stack: Stack, entries: Array, also: Array | bool = False) -> "Design":
        """``also`` marks coefficients to count as unknown though their prior is not flat."""
        matrices = stack.matrices(entries)
        diffuse = stack.start == DIFFUSE
        flat = (stack.flat == 1) | also
        states = _propagate(matrices["Z"], matrices["T"], stack.transition_index, diffuse)
        regressors = np.broadcast_to(matrices["X"], (stack.steps, *matrices["X"].shape[1:]))
        names = [name for block in stack.blocks for name in block.state_names]
        labels = [label for block in stack.blocks for label in block.coefficients]
        owners: list[tuple[str, Hashable]] = [
            ("component", names[j]) for j in np.flatnonzero(diffuse)
        ]
        owners += [("column", labels[j]) for j in np.flatnonzero(flat)]
        fixed, _ = stack.assembled  # the entries are arbitrary, and in no particular units
        if (known := stack.known_part(entries)).any():
            fixed = stack.matrices(known)
        offset = fixed["d"][..., 0] + regressors @ fixed["b"][0, :, 0]
        return cls(np.concatenate([states, regressors[..., flat]], axis=2), offset, owners)

    @property
    def unknowns(self) -> int:
        return self.columns.shape[2]

    def require_observations(self, y: Array, spare: int = 0) -> None:
        observed = int((~np.isnan(y)).sum())
        needed = self.unknowns + spare
        if observed < needed:
            also = f" and {spare} for its parameters" if spare else ""
            raise DataError(
                Y + f" is too short: it has {observed} usable observations, but the model needs at "
                f"least {needed}: {self.unknowns} for its starting states and "
                f"coefficients{also}. Use more data or fewer components."
            )

    def residuals(self, y: Array) -> Array:
        """Least-squares residuals, after checking that the unknowns are determined."""
        self.require_observations(y)
        seen = ~np.isnan(y)
        sizes = np.nanstd(y, axis=0) if y.shape[1] > 1 else np.ones(1)
        weights = np.broadcast_to(1 / np.where(sizes > 0, sizes, 1), y.shape)[seen]
        columns = self.columns[seen] * weights[:, None]
        rest = (y - self.offset)[seen] * weights
        if self.unknowns:
            lengths = np.linalg.norm(columns, axis=0)
            if not lengths.all():
                raise DataError(
                    f"{self._describe(lengths == 0)} is zero at every date where y is observed, "
                    "so its effect cannot be estimated. Drop it, or give it a proper prior."
                )
            basis, singular, directions = np.linalg.svd(columns / lengths, full_matrices=False)
            if singular[-1] < COLLINEAR:
                self._refuse(np.abs(directions[singular < COLLINEAR]).max(axis=0) > 1e-5)
            rest = rest - basis @ (basis.T @ rest)
        residuals = np.full(y.shape, np.nan)
        residuals[seen] = rest / weights
        return residuals

    def _describe(self, chosen: Array) -> str:
        owners = dict.fromkeys(self.owners[j] for j in np.flatnonzero(chosen))
        text = listing((f"the {kind} {name!r}" for kind, name in owners), 8, quote=False)
        return text[0].upper() + text[1:]

    def _refuse(self, involved: Array) -> None:
        if any(self.owners[j][0] == "column" for j in np.flatnonzero(involved)):
            raise DataError(
                f"{self._describe(involved)} are collinear at the dates where y is observed. Drop "
                "one of them: a level already holds a constant, a slope a straight line, and a "
                "seasonal its dummies."
            )
        raise DataError(
            f"{self._describe(involved)} cannot be determined from the dates where y is observed. "
            "Either two components hold the same pattern (choose harmonics that do not overlap), "
            "or a season is never observed (give the period as 'day', 'week' or 'year', or use a "
            "TrigSeasonal with fewer harmonics, or more data)."
        )


def _propagate(Z: Array, T: Array, transition_index: Array, diffuse: Array) -> Array:
    """``Z_t T_{t-1} ... T_1``, for the columns of the diffuse states."""
    steps = len(transition_index)
    rows = np.array(np.broadcast_to(Z, (steps, *Z.shape[1:])))
    if not diffuse.any():
        return rows[..., diffuse]
    if len(T) > 1:
        effect = np.eye(len(diffuse))[:, diffuse]
        out = rows[..., diffuse]
        for t in range(steps):
            out[t] = rows[t] @ effect
            effect = T[transition_index[t]] @ effect
        return out
    power = T[0]
    done = 1
    chosen: slice | Array
    while done < steps:  # by repeated squaring, since a loop over a million steps is slow
        if len(Z) == 1:
            chosen = slice(done, 2 * done)
            source = rows[: min(done, steps - done)]
        else:  # the steps whose number has this binary digit
            chosen = np.flatnonzero(np.arange(steps) & done)
            source = rows[chosen]
        rows[chosen] = (source.reshape(-1, len(power)) @ power).reshape(source.shape)
        power = power @ power
        done *= 2
    return rows[..., diffuse]


def profile_of(
    residuals: Array, values: Array, series: tuple[Hashable, ...], moving: Array
) -> Profile:
    """The sizes that defaults are scaled to; an error if the data have no noise to measure."""
    steps = []
    spreads = []
    for name, rest, column in zip(series, residuals.T, values.T, strict=True):
        which = subject(name, series)
        seen = ~np.isnan(rest)
        rest = rest[seen]
        column = column[seen]
        if len(rest) < 2:
            raise DataError(
                which + f" is too short: it has {len(rest)} usable observation. Use more data."
            )
        if np.ptp(column) == 0:
            raise DataError(
                which
                + " is constant, so no variance can be estimated from it. To forecast it, use "
                + advice("use_auto", "bs.Auto()")
                + "."
            )
        steps.append(np.sqrt(np.mean(np.diff(rest) ** 2)))
        spreads.append(np.sqrt(np.mean(rest**2)))
        if steps[-1] <= 1e-15 * np.abs(column).max() + 1e-13 * np.ptp(column):
            raise DataError(
                which + " has no noise: a fixed trend, seasonal pattern or regression gives it "
                "exactly, so no variance can be estimated. Hold the sigmas fixed, or check the "
                "data."
            )
    return Profile(residuals, np.array(steps), np.array(spreads), np.where(moving, steps, spreads))
