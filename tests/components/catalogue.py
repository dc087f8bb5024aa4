"""Every component with values for its parameters, beside its matrices written out by hand."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy.linalg import block_diag

import bayes_ss as bs
from tests.oracle import Oracle

N, AHEAD = 60, 3
DATES = pd.date_range("2011-01-01", periods=N + AHEAD, freq="MS")
STEPS = np.arange(len(DATES))
DAYS = [pd.date_range(date, periods=date.days_in_month) for date in DATES]
GAPS = DATES.days_in_month.to_numpy(float)[:, None, None]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DATES), 3)), DATES, ["a", "b", "c"])
SERIES = ["m3", "m12", "m36", "m120"]
CORRELATION = 0.4 * np.ones((4, 4)) + 0.6 * np.eye(4)
SIZES = np.array([0.3, 0.5, 0.4, 0.6])


@dataclass
class Entry:
    component: bs.Component
    params: dict
    matrices: dict
    start: list = field(default_factory=list)
    role: str = ""  # two components with one role make no sense together
    columns: tuple = ()

    def matrix(self, name, p):
        m, k = len(self.start), np.shape(self.matrices.get("X", np.zeros((0, 0))))[-1]
        shape = {"Z": (p, m), "X": (p, k), "H": (p, p), "T": (m, m), "Q": (m, m)}[name]
        value = np.asarray(self.matrices.get(name, np.zeros(shape)), float)
        return np.broadcast_to(value, (len(DATES), *shape))


def rotation(period):
    c, s = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
    return np.array([[c, s], [-s, c]])


def effects(component, *columns, role=""):
    return Entry(component, {}, {"X": np.column_stack(columns)[:, None]}, role=role)


def nelson_siegel(decay, maturities):
    x = decay * np.array(maturities, float)
    return np.column_stack([x**0, (1 - np.exp(-x)) / x, (1 - np.exp(-x)) / x - np.exp(-x)])


D, S = ["diffuse"], ["stationary"]
NEW_QUARTER = (DATES.month % 3 == 0)[:, None, None]
DUMMY = np.array([[-1, -1, -1], [1, 0, 0], [0, 1, 0]])
EASTER = pd.DatetimeIndex(
    [d for year in range(2011, 2017) for d in pd.date_range(end=easter(year), periods=9)[:-1]]
)
# (1 - .5 L)(1 - .3 L^3) x = (1 + .4 L)(1 - .6 L^3) e, in Hamilton's form, summed once.
SARIMA_T = np.zeros((6, 6))
SARIMA_T[0, :4], SARIMA_T[1:5, :4] = [0.5, 0, 0.3, -0.15], np.eye(4)
SARIMA_T[5] = SARIMA_Z = [1, 0.4, 0, -0.6, -0.24, 1]

# fmt: off
SINGLE = {
    "level": Entry(bs.LocalLevel(), {"level_sigma": 0.5}, {"Z": 1, "T": 1, "Q": 0.25}, D, "trend"),
    "trend": Entry(
        bs.LocalLinearTrend(), {"level_sigma": 0.5, "slope_sigma": 0.1},
        {"Z": [1, 0], "T": [[1, 1], [0, 1]], "Q": np.diag([0.25, 0.01])}, D * 2, "trend"),
    "damped": Entry(
        bs.LocalLinearTrend(damping=None),
        {"level_sigma": 0.5, "slope_sigma": 0.2, "slope_damping": 0.8},
        {"Z": [1, 0], "T": [[1, 1], [0, 0.8]], "Q": np.diag([0.25, 0.04])}, D + S, "trend"),
    "continuous": Entry(
        bs.ContinuousLevel(), {"level_sigma": 0.1}, {"Z": 1, "T": 1, "Q": 0.01 * GAPS}, D, "trend"),
    "spline": Entry(
        bs.SplineTrend(), {"spline_sigma": 1e-3},
        {"Z": [1, 0], "T": np.block([[GAPS**0, GAPS], [0 * GAPS, GAPS**0]]),
         "Q": 1e-6 * np.block([[GAPS**3 / 3, GAPS**2 / 2], [GAPS**2 / 2, GAPS]])}, D * 2, "trend"),
    "sarima": Entry(
        bs.ARIMA((1, 1, 1), (1, 0, 1, 3), name="s"),
        {"s_ar": [0.5], "s_ma": [0.4], "s_seasonal_ar": [0.3], "s_seasonal_ma": [-0.6],
         "s_sigma": 0.5},
        {"Z": SARIMA_Z, "T": SARIMA_T, "Q": np.diag([0.25, 0, 0, 0, 0, 0])}, S * 5 + D, "trend"),
    "seasonal": Entry(
        bs.Seasonal(4), {"seasonal_sigma": 0.3},
        {"Z": [1, 0, 0], "T": DUMMY, "Q": np.diag([0.09, 0, 0])}, D * 3),
    "quarters": Entry(
        bs.Seasonal(4, duration=3, name="quarter"), {"quarter_sigma": 0.3},
        {"Z": [1, 0, 0], "T": np.where(NEW_QUARTER, DUMMY, np.eye(3)),
         "Q": NEW_QUARTER * np.diag([0.09, 0, 0])}, D * 3, "year"),
    "waves": Entry(
        bs.TrigSeasonal(9.5, [1, 3], name="waves"), {"waves_sigma": 0.1},
        {"Z": [1, 0, 1, 0], "T": block_diag(rotation(9.5), rotation(9.5 / 3)),
         "Q": 0.01 * np.eye(4)}, D * 4),
    "cycle": Entry(
        bs.Cycle(), {"cycle_period": 7.0, "cycle_damping": 0.9, "cycle_sigma": 0.5},
        {"Z": [1, 0], "T": 0.9 * rotation(7), "Q": 0.25 * np.eye(2)}, S * 2),
    "undamped": Entry(
        bs.Cycle(damping=1, name="ring"), {"ring_period": 5.3, "ring_sigma": 0.2},
        {"Z": [1, 0], "T": rotation(5.3), "Q": 0.04 * np.eye(2)}, D * 2),
    "arma": Entry(
        bs.ARIMA((2, 0, 1)), {"arima_ar": [0.6, -0.3], "arima_ma": [0.5], "arima_sigma": 0.5},
        {"Z": [1, 0.5], "T": [[0.6, -0.3], [1, 0]], "Q": np.diag([0.25, 0])}, S * 2),
    "regression": Entry(
        bs.Regression("a"), {}, {"X": X[["a"]].to_numpy()[:, None]}, columns=("a",)),
    "dynamic": Entry(
        bs.DynamicRegression("b"), {"dynamic_sigma": [0.2]},
        {"Z": X[["b"]].to_numpy()[:, None], "T": 1, "Q": 0.04}, D, columns=("b",)),
    "reverting": Entry(
        bs.DynamicRegression("c", damping=None, name="r"), {"r_sigma": [0.4], "r_damping": [0.7]},
        {"Z": X[["c"]].to_numpy()[:, None], "X": X[["c"]].to_numpy()[:, None], "T": 0.7, "Q": 0.16},
        S, columns=("c",)),
    "pulse": effects(bs.Pulse(["2012-03", "2014-01-01"]), STEPS == 14, STEPS == 36),
    "shift": effects(bs.LevelShift("2013"), STEPS >= 24),
    "kink": effects(bs.SlopeChange("2013-07"), np.maximum(STEPS - 29, 0)),
    "trading": effects(bs.TradingDays(), *(
        [(days.day_of_week == d).sum() - (days.day_of_week == 6).sum() for days in DAYS]
        for d in range(6))),
    "leap": effects(bs.LeapYear(), (DATES.month == 2) * (DATES.is_leap_year - 0.25)),
    "easter": effects(bs.Easter(), [days.isin(EASTER).sum() / 8 for days in DAYS]),
    "holiday": effects(bs.Holidays("US", "Christmas Day", window=(0, 9)),
                       0.7 * (DATES.month == 12) + 0.3 * (DATES.month == 1)),
    "custom": Entry(
        bs.LinearGaussian(
            lambda z: [1, z], lambda phi: [[phi, 0.3], [0, 0.5]], lambda sigma: sigma**2,
            selection=[0.5, 1], start="stationary",
            parameters={"phi": bs.Parameter(lower=-0.99, upper=0.99), "z": None,
                        "sigma": bs.Sigma()}),
        {"custom_phi": -0.6, "custom_z": 0.4, "custom_sigma": 0.5},
        {"Z": [1, 0.4], "T": [[-0.6, 0.3], [0, 0.5]], "Q": 0.25 * np.outer([0.5, 1], [0.5, 1])},
        S * 2),
}
NOISE = Entry(bs.Irregular(), {"irregular_sigma": 0.4}, {"H": 0.16})

I4, VAR_AR = np.eye(4), 0.5 * np.eye(4) + 0.2 * np.eye(4, k=1) - 0.1 * np.eye(4, k=-2)
FULL = np.outer(SIZES, SIZES) * CORRELATION
LOADINGS = np.array([[0.8, 0], [0.5, 0.7], [-0.4, 0.6], [0.9, -0.3]])
FACTOR_AR = np.array([[[0.6, 0.1], [-0.2, 0.3]], [[0.1, 0], [0.1, 0.2]]])
CURVE = nelson_siegel(0.07, [3, 12, 36, 120])
SEVERAL = {
    "levels": Entry(
        bs.LocalLevel(covariance="full"), {"level_sigma": SIZES, "level_correlation": CORRELATION},
        {"Z": I4, "T": I4, "Q": FULL}, D * 4, "trend"),
    "common": Entry(
        bs.CommonTrend(2),
        {"trend_loadings": [[1, 0], [0.5, 1], [-0.4, 0.6], [0.9, -0.3]], "trend_sigma": [0.5, 0.8]},
        {"Z": [[1, 0], [0.5, 1], [-0.4, 0.6], [0.9, -0.3]], "X": I4[:, 2:], "T": np.eye(2),
         "Q": np.diag([0.25, 0.64])}, D * 2, "trend"),
    "curve": Entry(
        bs.NelsonSiegel(),
        {"curve_decay": 0.07, "curve_damping": [0.9, 0.8, 0.7], "curve_sigma": [0.5, 1, 2]},
        {"Z": CURVE, "X": CURVE, "T": np.diag([0.9, 0.8, 0.7]), "Q": np.diag([0.25, 1, 4])},
        S * 3, "trend"),
    "factors": Entry(
        bs.DynamicFactor(2, 2, mean=False), {"factor_loadings": LOADINGS, "factor_ar": FACTOR_AR},
        {"Z": np.hstack([LOADINGS, 0 * LOADINGS]), "Q": np.diag([1, 1, 0, 0]),
         "T": np.vstack([np.hstack(FACTOR_AR), np.eye(2, 4)])}, S * 4),
    "var": Entry(
        bs.VAR(mean=False),
        {"var_ar": VAR_AR[None], "var_sigma": SIZES, "var_correlation": CORRELATION},
        {"Z": I4, "T": VAR_AR, "Q": FULL}, S * 4),
    "seasonals": Entry(
        bs.Seasonal(3), {"seasonal_sigma": SIZES},
        {"Z": np.kron(I4, [1, 0]), "T": np.kron(I4, [[-1, -1], [1, 0]]),
         "Q": np.kron(np.diag(SIZES**2), np.diag([1, 0]))}, D * 8),
    "cycles": Entry(
        bs.Cycle(series=["m36", "m3"]),
        {"cycle_period": 7.0, "cycle_damping": 0.9, "cycle_sigma": [0.5, 0.3]},
        {"Z": np.kron(I4[:, [2, 0]], [1, 0]), "T": np.kron(np.eye(2), 0.9 * rotation(7)),
         "Q": np.diag([0.25, 0.25, 0.09, 0.09])}, S * 4),
    "armas": Entry(
        bs.ARIMA((1, 0, 1), series=["m12", "m120"]),
        {"arima_ar": [[0.6], [-0.3]], "arima_ma": [[0.5], [0.1]], "arima_sigma": [0.5, 0.3]},
        {"Z": I4[:, [1, 3]] @ block_diag([1, 0.5], [1, 0.1]), "Q": np.diag([0.25, 0, 0.09, 0]),
         "T": block_diag([[0.6, 0], [1, 0]], [[-0.3, 0], [1, 0]])}, S * 4),
    "dynamics": Entry(
        bs.DynamicRegression(["b", "c"], series=["m3", "m12"]),
        {"dynamic_sigma": [[0.1, 0.2], [0.3, 0.4]]},
        {"Z": np.kron(I4[:, :2], X[["b", "c"]].to_numpy()[:, None]), "T": I4,
         "Q": np.diag([0.01, 0.04, 0.09, 0.16])}, D * 4, columns=("b", "c")),
    "shifts": Entry(bs.LevelShift("2013"), {}, {"X": (STEPS >= 24)[:, None, None] * I4}),
}
NOISES = Entry(
    bs.Irregular(covariance="full"),
    {"irregular_sigma": SIZES, "irregular_correlation": CORRELATION}, {"H": FULL})
# fmt: on


class Combination:
    """Some entries and an irregular, with gappy data drawn from the oracle."""

    def __init__(self, names):
        table, noise = (SINGLE, NOISE) if names[0] in SINGLE else (SEVERAL, NOISES)
        self.entries, p = [*(table[name] for name in names), noise], 1 if table is SINGLE else 4
        if "kink" in names and {"continuous", "spline"} & set(names):  # it then counts days
            days = np.maximum((DATES - DATES[29]).days, 0)
            self.entries[names.index("kink")] = effects(SINGLE["kink"].component, days)
        self.model = sum(entry.component for entry in self.entries)
        self.params = {
            key: np.array(value) for entry in self.entries for key, value in entry.params.items()
        }
        columns = [column for entry in self.entries for column in entry.columns]
        self.X = X[columns] if columns else None

        parts = {name: [entry.matrix(name, p) for entry in self.entries] for name in "ZXHTQ"}
        self.matrices = {name: np.concatenate(parts[name], axis=2) for name in "ZX"}
        self.matrices |= {
            name: np.array([block_diag(*step) for step in zip(*parts[name], strict=True)])
            for name in "TQ"
        }
        self.matrices["H"] = sum(parts["H"])
        start = [kind for entry in self.entries for kind in entry.start]
        self.oracle = Oracle(
            np.zeros((len(DATES), p)), self.matrices, start, np.ones(self.matrices["X"].shape[2])
        )
        rng, law = np.random.default_rng(1), self.oracle.observations
        y = rng.multivariate_normal(
            law.flat @ rng.normal(size=self.oracle.unknowns),
            law.noise @ self.oracle.covariance @ law.noise.T,
            method="cholesky",
        )
        y = y.reshape(-1, p)
        y[[0, 20, 21], 0] = y[40, -1] = y[N:] = np.nan
        self.oracle.y = y
        self.y = pd.DataFrame(y[:N], DATES[:N], SERIES[:p]).squeeze(axis=1)


def combinations():
    found = []
    for table in (SINGLE, SEVERAL):
        found += [(name,) for name in table]
        found += [
            (a, b)
            for a, b in itertools.combinations(table, 2)
            if not table[a].role or table[a].role != table[b].role
        ]
    return found
