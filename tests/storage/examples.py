"""A result of each kind. ``python -m tests.storage.examples`` stores those that have no file."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ss as bs
from bayes_ss.storage.files import FORMAT

FOLDER = Path(__file__).parent
QUICK = {"draws": 20, "tune": 60, "chains": 2, "random_seed": 1, "progressbar": False}
LEVEL = bs.LocalLevel() + bs.Irregular()
NILE = bs.datasets.load("nile")
ROAD = bs.datasets.load("seatbelts").iloc[-60:]
GNP = bs.datasets.load("us_gnp").iloc[:60]
COUNTS = (ROAD["drivers"] // 150).rename("count")


@cache
def fit():
    model = bs.LocalLinearTrend() + bs.TrigSeasonal(12, 2) + bs.Regression() + bs.Irregular()
    return model.fit(ROAD["drivers"].iloc[:50], ROAD[["law"]], transform="log").append(
        ROAD["drivers"].iloc[50:54]
    )


@cache
def posterior():
    import pymc as pm

    noise = bs.Irregular(bs.Variance(pm.InverseGamma.dist(3, 30000)))
    return (bs.LocalLevel(pm.Gamma.dist(2, 0.05)) + noise).sample(NILE, **QUICK)


@cache
def from_pymc():
    import pymc as pm

    with pm.Model(coords={"site": ["a", "b"]}):
        scale = pm.HalfNormal("scale", 100, dims="site")
        noise = bs.Irregular(pm.Weibull.dist(3, 130))
        (bs.LocalLevel(scale[0] / 3) + noise).observe("flow", NILE)
        idata = pm.sample(
            **QUICK, cores=1, nuts_sampler="pymc", compile_kwargs={"mode": "FAST_COMPILE"}
        )
        return bs.Posterior.from_pymc(idata, "flow")


def recursive():
    return bs.recursive_least_squares(ROAD["drivers"], ROAD[["kms", "front"]], method="corrected")


def scenario():
    import pymc as pm

    with pm.Model():
        law = pm.Data("law", ROAD["law"].to_numpy(float))
        effect = bs.Offset(pm.Normal("b", 0, 300) * law, ROAD.index)
        regression = bs.Regression(prior={"kms": pm.Normal.dist(0, 1)})
        y = ROAD["drivers"].iloc[:50].drop(ROAD.index[3])
        X = {"kms": bs.TimeVarying(pm.Data("kms", ROAD["kms"].to_numpy(float)), ROAD.index)}
        (bs.LocalLevel(50) + effect + regression + bs.Irregular(150)).observe("y", y, X)
        idata = pm.sample(
            **QUICK, cores=1, nuts_sampler="pymc", compile_kwargs={"mode": "FAST_COMPILE"}
        )
        pm.set_data({"law": np.zeros(len(ROAD))})
        return bs.Posterior.from_pymc(idata, "y")


@cache
def many():
    series = {"early": NILE.iloc[:40], "late": NILE.iloc[40:], "empty": NILE.iloc[:9] * np.nan}
    return bs.fit_many(LEVEL, series, steps=2, workers=1, progressbar=False)


def several():
    y = np.log(ROAD[["front", "rear"]]).to_period("M")
    noise = bs.Irregular({"rear": 0.1, "front": 0.08}, correlation=[[1, 0.5], [0.5, 1]])
    shrunk = bs.Regression("kms", bs.Ridge(0.1)) + bs.Regression(
        "law", bs.Hierarchical(0, 0.3), name="shared"
    )
    X = ROAD[["kms", "law"]].to_period("M")
    return (bs.LocalLevel() + shrunk + noise).fit(y.iloc[:-3], X)


def exposed():
    X = ROAD[["kms", "law"]].reset_index(drop=True)
    effects = bs.Regression(prior=bs.Horseshoe(scale=0.1, local=[1, 2], slab=1))
    law = bs.NegativeBinomial(50, exposure=np.linspace(1, 2, 60))
    return (bs.LocalLevel() + effects + law).fit(COUNTS.reset_index(drop=True).iloc[:-3], X)


def selected():
    prior = bs.SpikeAndSlab(1, inclusion={"front": 1})
    model = LEVEL + bs.Regression(prior=prior)
    return model.sample(ROAD["drivers"].iloc[:-3], ROAD[["front", "rear", "kms"]], **QUICK)


@cache
def pulled():
    """It holds functions, so ``load`` needs it again."""
    return bs.Nonlinear(
        lambda state, pull: state - pull * state**3,
        lambda state: state,
        state_covariance=0.1,
        observation_covariance=lambda noise: noise**2,
        initial_mean=0.0,
        initial_covariance=1.0,
        parameters={"pull": bs.Parameter(lower=0, upper=0.1), "noise": bs.Sigma()},
    )


def model_of(name):
    return pulled() if name in ("nonlinear", "dual") else None


def automatic():
    """With an outlier, so that it has events, and in both levels and logs."""
    y = ROAD["drivers"].iloc[:30].astype(float)
    y.iloc[10] *= 3
    return bs.Auto().fit(y, draws=40)


def automatic_counts():
    """Closed in each December, and with a regressor."""
    y = (COUNTS % 4 * 2 + 1).where(COUNTS.index.month != 12, 0)
    return bs.Auto().fit(y.iloc[:-3], ROAD[["kms"]], draws=40)


def correlated():
    return (LEVEL + bs.Correlated(["level", "irregular"], correlation=0.5)).fit(NILE.iloc[:40])


def nowcast():
    y = np.log(ROAD[["drivers", "front", "rear"]])
    y["rear"] = y["rear"].rolling(3).mean().where(y.index.month % 3 == 0)
    factor = bs.DynamicFactor(1, noise="ar1", standardize=True)
    return (factor + bs.Aggregate("rear", "QS", "mean")).fit(y, covariance=None)


def on_calendar(days):
    y = pd.Series(NILE.to_numpy()[: len(days)], pd.Timestamp("2001") + pd.to_timedelta(days, "D"))
    return (bs.LocalLevel(30) + bs.TrigSeasonal("year", 1, 5) + bs.Irregular()).fit(y)


CLASSICAL = {
    "fiscal": lambda: on_calendar(np.cumsum([28, 28, 35] * 10)),
    "restarting": lambda: on_calendar([*range(0, 365, 16), *range(365, 730, 16)]),
    "fit": fit,
    "forecast": lambda: LEVEL.fit(NILE).forecast(1),
    "hp_filter": lambda: bs.hp_filter(NILE, 100, one_sided=True),
    "backtest": lambda: bs.backtest(LEVEL, NILE, steps=2, every=15),
    "test": lambda: fit().lr_test({"law": 0}),
    "reduced_form": lambda: LEVEL.fit(NILE).reduced_form(),
    "steady_state": lambda: LEVEL.fit(NILE).steady_state(),
    "recursive": recursive,
    "recursive_path": lambda: recursive().paths()["kms"],
    "stability": lambda: recursive().cusum(),
    "markov": lambda: bs.MarkovAutoregression(1, 2).fit(GNP),
    "switching": lambda: bs.MarkovSwitching(LEVEL, 2, "irregular_sigma").fit(NILE.iloc[:50]),
    "garch": lambda: bs.GARCH(law="student_t").fit(GNP),
    "score": lambda: bs.ScoreCount().fit(COUNTS),
    "poisson": lambda: (bs.LocalLevel() + bs.Poisson()).fit(COUNTS, importance_draws=50),
    "many": many,
    "several": several,
    "aggregate": lambda: (LEVEL + bs.Aggregate(NILE.name, 2, "mean")).fit(
        NILE.iloc[1:40:2].reindex(NILE.index[:40])
    ),
    "auto": automatic,
    "auto_counts": automatic_counts,
    "correlated": correlated,
    "nowcast": nowcast,
    "importance": lambda: LEVEL.sample(NILE.iloc[:40], method="importance", **QUICK),
    "totals": lambda: fit().forecast(6).aggregate("QS"),
    "news": lambda: LEVEL.fit(NILE.iloc[:-2], draws=10).news(NILE, at="1971"),
    "disaggregation": lambda: bs.disaggregate(NILE.iloc[:10], to="QS", rho=0.8, draws=10),
    "exposed": exposed,
    "student_t": lambda: (bs.LocalLevel() + bs.StudentT(nu=5)).fit(NILE.iloc[:50]),
    "states": lambda: LEVEL.fit(NILE.iloc[:20]).smoothed_states(),
    "score_forecast": lambda: bs.ScoreCount().fit(COUNTS).forecast(2),
    "selected": selected,
    "dual_sum": lambda: bs.dual_extended_filter(LEVEL, NILE.iloc[:50]).append(NILE.iloc[50:]),
}
BAYESIAN = {
    "posterior": posterior,
    "appended": lambda: posterior().append([800.0, 900.0]),
    "from_pymc": from_pymc,
    "scenario": scenario,
    "replicates": lambda: posterior().posterior_predictive(10),
    "varying": lambda: (bs.LocalLevel(bs.HeavyTailed()) + bs.Irregular(bs.Volatile())).sample(
        NILE.iloc[:20], **QUICK
    ),
    "nonlinear": lambda: pulled().fit(GNP),
    "dual": lambda: bs.dual_extended_filter(pulled(), GNP.iloc[:50]).append(GNP.iloc[50:]),
    "impact": lambda: bs.causal_impact(NILE, intervention="1965", **QUICK),
    "future_out": lambda: bs.leave_future_out(LEVEL, NILE, start="1968", **QUICK),
}


def pooled():
    return bs.sample_pooled(LEVEL, {"early": NILE.iloc[:40], 2: NILE.iloc[40:]}, **QUICK)


def make(name):
    """Only plumbing: a few draws show as well as many that a file keeps them."""
    with warnings.catch_warnings(action="ignore", category=bs.ConvergenceWarning):
        return (CLASSICAL | BAYESIAN | {"pooled": pooled})[name]()


def answers(result):
    """What a user would ask of it, as tables."""
    if isinstance(result, bs.Fit | bs.Posterior):
        components = result.components()
        first = components.get("level") or next(iter(components.values()))
        regimes = hasattr(result, "regime_probabilities")
        return [
            result.forecast(3).to_frame(),
            result.summary().iloc[:, :2],
            first.to_frame().iloc[::20],
            *([result.regime_probabilities().iloc[::10]] if regimes else []),
        ]
    if isinstance(result, bs.Mixture):
        weightiest = result.members[result.weights.index[0]]
        return [
            result.forecast(3).to_frame(),
            result.weights.to_frame(),
            weightiest.forecast(2).to_frame(),
        ]
    if isinstance(result, bs.PooledPosterior):
        return [forecast.to_frame() for forecast in result.forecast(2).values()]
    ask = {
        bs.Forecast: lambda r: [
            r.to_frame(),
            next(iter(r.components().values())).to_frame(),
            r.draws.mean("draw").to_pandas(),
        ],
        bs.Estimate: lambda r: [r.to_frame().iloc[::10]],
        bs.Disaggregation: lambda r: [r.to_frame().iloc[::10], r.coefficients],
        bs.News: lambda r: [r.to_frame(), r.after.to_frame()],
        bs.Replicates: lambda r: [r.check()],
        bs.HPFilter: lambda r: [r.trend.to_frame().iloc[::20]],
        bs.Backtest: lambda r: [r.forecasts.drop(columns="date"), r.scores("step")],
        bs.HypothesisTest: lambda r: [[r.statistic, r.df, r.p_value]],
        bs.ReducedForm: lambda r: [[*r.ma, *r.differencing, r.sigma]],
        bs.SteadyState: lambda r: [r.gain, [r.smoothing_constants["level"]]],
        bs.RecursiveFit: lambda r: [
            r.append(1500.0, [2e4, 600]).remove("1983-01-01").coefficients()
        ],
        bs.CausalImpact: lambda r: [r.summary(), r.cumulative.to_frame()],
        bs.ManyFits: lambda r: [
            r.forecasts,
            r.parameters[["level_sigma", "irregular_sigma"]],
            [len(r.errors)],
        ],
        bs.SmoothedStates: lambda r: [r.mean, r.covariance[:, 0], r.lag_one_covariance[:, 0]],
        bs.DualFit: lambda r: [
            r.summary(),
            [*r.append([0.5]).paths().values()][-1].to_frame().iloc[::10],
        ],
        bs.FutureOut: lambda r: [r.pointwise.astype(float)],
    }.get(type(result), lambda r: [r.to_frame().iloc[::10], [r.p_value]])
    return [pd.DataFrame(table) for table in ask(result)]


def as_json(tables):
    return [
        {"rows": list(map(str, t.index)), "values": np.nan_to_num(t.to_numpy(float)).tolist()}
        for t in tables
    ]


if __name__ == "__main__":
    folder, expected = FOLDER / f"format_{FORMAT}", {}
    folder.mkdir(exist_ok=True)
    if (folder / "answers.json").exists():
        expected = json.loads((folder / "answers.json").read_text())
    for name in [*CLASSICAL, *BAYESIAN, "pooled"]:
        if name not in expected:  # a stored file is never written again
            (result := make(name)).save(folder / f"{name}.nc")
            expected[name] = as_json(answers(result))
    (folder / "answers.json").write_text(json.dumps(expected))
