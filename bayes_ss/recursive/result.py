"""The result of recursive least squares."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, ModelError, choice, is_number, listing, warn
from bayes_ss.recursive import stability
from bayes_ss.recursive.history import History
from bayes_ss.recursive.stability import StabilityTest
from bayes_ss.recursive.state import METHODS, State, Track, default_tau
from bayes_ss.results import plots
from bayes_ss.results.estimate import Estimate, tails
from bayes_ss.results.laws import Normal
from bayes_ss.storage.files import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WITH_TAU = ("usual", "corrected")


def _student(probability: float, freedom: Any) -> Array:
    from scipy.special import stdtrit

    return stdtrit(np.where(freedom > 0, freedom, np.nan), probability)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Studentised(Normal):
    """Normal estimates whose variance is itself estimated."""

    freedom: Array

    def quantile(self, probability: float) -> Array:
        return self.centre + _student(probability, self.freedom) * self.sd()


def _no_draws() -> Array:
    raise ModelError(
        "A path of least-squares estimates has no draws. For coefficients that move, use "
        "DynamicRegression."
    )


@dataclass(frozen=True, eq=False, repr=False)
class RecursiveFit(Saveable):
    """A regression and the way that it got there. ``recursive_least_squares`` makes one."""

    method: str  #: as it was given to ``recursive_least_squares``
    _history: History
    _state: State
    _allow_unidentified: bool

    @property
    def tau(self) -> float | None:
        """The scale of ``V0``, for the methods that have one."""
        return self._state.tau if self.method in _WITH_TAU else None

    @property
    def nobs(self) -> int:
        """The number of observations, without missing and removed ones."""
        return self._state.count

    @property
    def sigma(self) -> float:
        """The standard error of the regression."""
        return float(self._state.now.sigma)

    def coefficients(self, prob: float = 0.95) -> pd.DataFrame:
        """The latest coefficients.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the central interval, from Student's t.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper``, with a row for each regressor.
        """
        now = self._state.now
        mean = now.mean
        sd = now.sigma * now.spread
        lower, upper = (mean + _student(tail, now.freedom) * sd for tail in tails(prob))
        index = pd.Index(list(self._history.columns), name="regressor", tupleize_cols=False)
        return pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "upper": upper}, index)

    @cached_property
    def _track(self) -> Track:
        # Made on demand: a removal changes the whole path after it, and an update need not pay.
        return self._state.restarted().after(self._history.whole.rows, every=True)[1]

    def paths(self) -> dict[Hashable, Estimate]:
        """Each coefficient as estimated from the data up to each date.

        Returns
        -------
        dict
            An ``Estimate`` for each regressor, without draws. It is NaN until identified.
        """
        track = self._track
        variance = (track.sigma[:, None] * track.spread) ** 2
        freedom = track.freedom[:, None]
        paths: dict[Hashable, Estimate] = {}
        for j, name in enumerate(self._history.columns):
            law = _Studentised(track.mean[:, [j]], variance[:, [j]], _no_draws, freedom=freedom)
            paths[name] = Estimate(name, self._history.whole.labels, None, law)
        return paths

    def residuals(self) -> pd.Series:
        """The recursive residuals: one-step errors, scaled to the variance of the disturbance.

        Returns
        -------
        Series
            NaN where ``y`` is missing, and where a row was used up to identify a coefficient.
        """
        index = self._history.whole.labels
        return pd.Series(self._track.residuals, index, name="recursive residual", copy=True)

    def _testable(self) -> pd.Series:
        residuals = self.residuals().dropna()
        if len(residuals) < 4:
            raise DataError(
                f"The test needs 4 recursive residuals, and there are {len(residuals)}. Add "
                "observations or drop regressors."
            )
        if self._state.fits_exactly:
            raise DataError("X fits y exactly, so there is nothing to test. Is y a column of X?")
        return residuals

    def cusum(self, alpha: float = 0.05) -> StabilityTest:
        """The test for coefficients that move so that the errors keep one sign.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level of the bounds, below 0.5.

        Returns
        -------
        StabilityTest
            Its path is the running sum of the recursive residuals, over their sd.
        """
        return stability.cusum(self._testable(), alpha)

    def cusum_of_squares(self, alpha: float = 0.05) -> StabilityTest:
        """The test for errors that change in size, through the variance or the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level of the bounds, below 0.5.

        Returns
        -------
        StabilityTest
            Its path is the share so far of the recursive residuals' sum of squares.
        """
        return stability.cusum_of_squares(self._testable(), alpha)

    def append(self, y: Any, X: Any, *, date: Any = None) -> "RecursiveFit":
        """Update the regression with later data, from those rows alone.

        Parameters
        ----------
        y : float, Series or array
            One observation or several, after the last. Without dates they continue the index.
        X : dict, Series, DataFrame or array
            Their regressors: a row for each, with the columns of the first ``X``.
        date : label, optional
            The date of a single number ``y``. By default, the name of a Series ``X``, or else
            the next date.

        Returns
        -------
        RecursiveFit
            A new result. This one does not change.
        """
        history, rows = self._history.extended(y, X, date)
        return replace(self, _history=history, _state=self._state.after(rows)[0])._checked(self)

    def remove(self, date: Any) -> "RecursiveFit":
        """Take one observation out of the regression.

        Parameters
        ----------
        date : label of y
            The date of the observation.

        Returns
        -------
        RecursiveFit
            A new result, as if ``y`` had been missing at that date.
        """
        history, row = self._history.without(date)
        state = self._state.without(row) or self._state.restarted().after(history.whole.rows)[0]
        return replace(self, _history=history, _state=state)._checked(self)

    def _checked(self, before: "RecursiveFit | None" = None) -> "RecursiveFit":
        state = self._state
        columns = self._history.columns
        if not self._allow_unidentified and np.isnan(state.ols.mean).any():
            unknown = np.isnan(state.ols.mean)
            if state.count < len(columns):
                reason = f"{state.count} observations are too few for {len(columns)} regressors"
            else:
                zero = not state.factor[:, :-1][:, unknown].any()
                fault = "zero" if zero else "collinear"
                reason = f"X is {fault} in {listing(columns[unknown])} wherever y is observed"
            raise DataError(
                f"{reason}. Drop a regressor or add data; if updates will bring the data, pass "
                "allow_unidentified=True to recursive_least_squares."
            )
        if self.method == "information":
            return self
        differs = state.differs_from_ols()
        if not differs.any():
            return self
        if before is None or not before._state.differs_from_ols().any():  # warn a stream once
            cause = "Rounding has moved"
            if self.method == "usual":
                cause = (
                    f"V0 = tau I, with tau = {state.tau:.3g}, is a ridge penalty of 1/tau. Its "
                    "bias (or rounding, if tau is huge) has moved"
                )
            warn(
                f"{cause} the coefficient of {listing(columns[differs])} over a tenth of a "
                "standard error from least squares. Use method='information'."
            )
        return self

    def plot_paths(self, *, prob: float = 0.95) -> "Figure":
        """Draw each coefficient's path and its band.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the bands.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each regressor.
        """
        paths = self.paths()
        figure, axes = plots.panels(len(paths))
        for ax, (name, path) in zip(axes, paths.items(), strict=True):
            frame = path.to_frame(prob)
            plots.line(ax, frame["mean"], plots.COLOURS[0], "estimate")
            plots.band(ax, frame, plots.COLOURS[0], f"{100 * prob:g}% interval")
            plots.finish(ax, frame.index, name, ax is axes[-1])
            # The first bands are so wide that they would flatten the rest.
            known = frame.dropna()
            settled = known.iloc[len(known) // 10 :]
            low, high = settled["lower"].min(), settled["upper"].max()
            if low < high:
                ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        axes[0].legend(frameon=False, fontsize="small")
        figure.align_ylabels()
        return figure

    def plot_diagnostics(self, *, alpha: float = 0.05) -> "Figure":
        """Draw the recursive residuals, their CUSUM and their CUSUM of squares.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level of the tests' bounds.

        Returns
        -------
        matplotlib.figure.Figure
            With three panels.
        """
        tests = (self.cusum(alpha), self.cusum_of_squares(alpha))
        residuals = self.residuals()
        figure, axes = plots.panels(3)
        plots.line(axes[0], residuals, plots.DATA, None, 1)
        plots.finish(axes[0], residuals.index, residuals.name, last=False)
        for ax, test in zip(axes[1:], tests, strict=True):
            test.plot(ax)
        axes[1].set_xlabel("")
        figure.align_ylabels()
        return figure

    def __repr__(self) -> str:
        return (
            f"Recursive least squares ({self.method}) on {self.nobs} observations, sigma = "
            f"{self.sigma:.4g}\n{self.coefficients()!r}"
        )


def recursive_least_squares(
    y: Any,
    X: Any,
    *,
    method: str = "information",
    tau: float | None = None,
    allow_unidentified: bool = False,
) -> RecursiveFit:
    """Regress ``y`` on the columns of ``X``, one observation at a time. No constant is added.

    Parameters
    ----------
    y : Series or array
        One series, with NaN for missing values.
    X : DataFrame or array
        Its k regressors, matched to ``y`` by date.
    method : {"information", "usual", "corrected", "ols_start"}, default "information"
        - ``"information"``: the square-root information filter, least squares at each step;
        - ``"usual"``: the recursion from ``V0 = tau I``, which is ridge with penalty ``1 / tau``;
        - ``"corrected"``: the same, with that penalty taken out again after k observations;
        - ``"ols_start"``: the same recursion, from least squares on the first k + 1 observations.
    tau : float, optional
        The scale of ``V0``, for ``"usual"`` and ``"corrected"``. The default is
        ``1e9 n / trace(X'X)``.
    allow_unidentified : bool, default False
        Whether a coefficient that the data do not determine is left to later updates, as NaN.
        Otherwise it is an error.

    Returns
    -------
    RecursiveFit
        The coefficients, their paths, the recursive residuals and the CUSUM tests.

    Examples
    --------
    >>> y = bs.datasets.load("nile")
    >>> fit = bs.recursive_least_squares(y, pd.DataFrame({"mean": 1}, y.index))
    >>> fit.coefficients()["mean"].round(2).tolist()
    [919.35]
    >>> fit.cusum().p_value < 0.05
    True
    """
    choice(method, "method", METHODS)
    if tau is not None and method not in _WITH_TAU:
        raise ModelError(f"method={method!r} has no tau. Drop it, or use 'usual' or 'corrected'.")
    if tau is not None and not (is_number(tau) and tau > 0):
        raise ModelError(f"tau must be a positive number, or None for the default, not {tau!r}.")
    history = History.read(y, X)
    rows = history.chunks[0].rows
    if tau is None and method in _WITH_TAU:
        tau = default_tau(rows[~np.isnan(rows[:, -1]), :-1])
        if not 0 < tau < np.inf:
            raise DataError("The trace of X'X is zero or out of range. Rescale X, or give tau.")
    state = State.empty(METHODS[method], float(tau or 0), len(history.columns))
    return RecursiveFit(method, history, state.after(rows)[0], allow_unidentified)._checked()
