"""Likelihood-ratio, Wald and Lagrange-multiplier tests, and profile-likelihood intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.coordinates import with_coordinate
from bayes_ss.classical.covariance import coordinate_covariance
from bayes_ss.classical.information import harvey_information
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.restricted import Restriction
from bayes_ss.classical.scoring import best_step
from bayes_ss.classical.search import Maximum, maximize
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.kalman.simulate import simulate
from bayes_ss.storage.files import Saveable
from bayes_ss.system.domains import Period
from bayes_ss.system.linear import as_linear
from bayes_ss.system.problem import Problem

_REPLICATIONS = 499
_NEGLIGIBLE = 1e-6  # a statistic that every replication would match


@dataclass(frozen=True)
class HypothesisTest(Saveable):
    """A test's statistic and p-value."""

    name: str  #: of the test
    statistic: float  #: larger values speak against the null hypothesis
    df: int | tuple[int, int]  #: its degrees of freedom
    p_value: float  #: the chance of so large a statistic under the null hypothesis
    reference: str  #: the law that gave the p-value


def likelihood_ratio(
    restriction: Restriction, y: Array, null: Maximum | None, covariance: str
) -> float:
    null = null or restriction.maximize(y)
    return max(2 * (maximize(Objective(restriction.problem, y)).value - null.value), 0.0)


def wald(restriction: Restriction, y: Array, null: Maximum | None, covariance: str) -> float:
    objective = Objective(restriction.problem, y)
    found = maximize(objective)
    gaps = restriction.gaps(found.point)
    interior = ~found.on_boundary
    moved = gaps != 0  # an estimate on the null's own boundary adds nothing
    restricted_rows = objective.coordinates.jacobian(found.point)[list(restriction.values)]
    jacobian = restricted_rows[moved][:, interior]
    needed = jacobian.any(axis=0)
    inverse = coordinate_covariance(objective, found.point, interior, covariance)
    variance = jacobian[:, needed] @ inverse[np.ix_(needed, needed)] @ jacobian[:, needed].T
    if not (variance.diagonal() > 0).all():
        return np.nan
    return float(gaps[moved] @ np.linalg.solve(variance, gaps[moved]))


def lagrange_multiplier(
    restriction: Restriction, y: Array, null: Maximum | None, covariance: str
) -> float:
    """Twice what one scoring step from the null promises, which is one-sided on a boundary."""
    as_linear(restriction.problem, "lm_test", "Use lr_test or wald_test.")
    objective = Objective(restriction.problem, y)
    point = (null or restriction.maximize(y)).point
    linear = objective.coordinates.linear(point)
    lower, upper = objective.coordinates.linear_bounds
    bounds = np.where(linear <= lower, 0, -np.inf), np.where(linear >= upper, 0, np.inf)
    score = objective.linear_gradient(point)
    _, promised = best_step(score, harvey_information(objective, point), *bounds)
    return 2 * promised


STATISTICS = {
    "likelihood ratio": likelihood_ratio,
    "Wald": wald,
    "Lagrange multiplier": lagrange_multiplier,
}


def run_test(
    name: str, restriction: Restriction, bootstrap: int | None, covariance: str, seed: int
) -> HypothesisTest:
    from scipy.special import chdtrc

    problem = restriction.problem
    statistic = STATISTICS[name]
    df = len(restriction.values)
    null = restriction.maximize()
    if not np.isfinite(null.value):
        raise ModelError(
            "The data are impossible under the null hypothesis, or no valid parameters satisfy it."
        )
    observed = float(statistic(restriction, problem.y, null, covariance))
    if np.isnan(observed):
        raise ModelError(
            "The estimate has no standard error: it is on a boundary, or the likelihood is flat. "
            "Use lr_test."
        )
    # A polynomial or a matrix can be on its boundary though no single value shows it.
    tied = [j for j in restriction.values if j not in restriction.held]
    if bootstrap is None and not (restriction.on_boundary or null.on_boundary[tied].any()):
        return HypothesisTest(name, observed, df, float(chdtrc(df, observed)), f"chi-square({df})")

    problem = as_linear(
        problem,
        "The bootstrap, which a null on a boundary needs,",
        "Hold the values with fix, and rank the two fits with bs.compare.",
    )
    count = bootstrap or _REPLICATIONS
    reference = f"parametric bootstrap, {count} replications"
    if observed <= _NEGLIGIBLE:
        return HypothesisTest(name, observed, df, 1.0, reference)
    rng = np.random.default_rng(seed)
    entries = problem.stack.entries(restriction.coordinates.values(null.point))
    larger = 0
    for _ in range(count):
        noise = problem.noise_for(problem.packed, entries, rng, None)
        y = np.where(problem.usable, simulate(problem.packed, entries, problem.y, noise), np.nan)
        replicated = statistic(restriction, y, None, covariance)
        if np.isnan(replicated) or replicated >= observed:  # a failure counts for the null
            larger += 1
    return HypothesisTest(name, observed, df, (1 + larger) / (1 + count), reference)


def profile_interval(problem: Problem, row: str, prob: float) -> tuple[float, float]:
    """The values that a chi-square likelihood-ratio test does not reject."""
    from scipy.special import chdtri

    objective = Objective(problem)
    found = maximize(objective)
    coordinates = objective.coordinates
    rows = [name for parameter in problem.free for name in parameter.row_names()]
    if row not in rows:
        if row not in [parameter.name for parameter in problem.free]:
            raise ModelError(f"The model estimates nothing called '{row}'. {suggestion(row, rows)}")
        row, *others = problem.parameters[row].row_names()
        if others:
            raise ModelError(
                f"A profile interval is for one number. Name an element, such as '{row}'."
            )
    j = rows.index(row)
    domain = next(
        p.domain for p, where in coordinates.slices.items() if where.start <= j < where.stop
    )
    estimate = coordinates.elements(found.point)[j]
    level = found.value - chdtri(1, 1 - prob) / 2

    def margin(value: float) -> float:
        try:
            return max(Restriction(problem, {row: value}).maximize().value - level, -1e3)
        except ModelError:  # no valid parameters have this value
            return -1e3

    nearby = with_coordinate(found.point, j, found.point[j] * 0.99 + 0.03)
    stride = abs(coordinates.elements(nearby)[j] - estimate) or 0.03
    lower, upper = domain.box if domain.is_elementwise else domain.support
    if isinstance(domain, Period):
        lower, upper = np.exp(domain.box)
    return _crossing(margin, estimate, -stride, lower), _crossing(margin, estimate, stride, upper)


def _crossing(
    margin: Callable[[float], float], inside: float, stride: float, limit: float
) -> float:
    """Where ``margin`` falls to zero, found by strides that double; or else the ``limit``."""
    from scipy.optimize import brentq

    for _ in range(40):
        outside = min(inside + stride, limit) if stride > 0 else max(inside + stride, limit)
        if margin(outside) < 0:
            return float(brentq(margin, inside, outside, xtol=1e-6 * abs(stride)))
        if outside == limit:
            break
        inside = outside
        stride = 2 * stride
    return float(limit)
