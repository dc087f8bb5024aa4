"""Models with a law, beside the same models in plain PyMC with their states as variables."""

import time

import numpy as np

import bayes_ss as bs
from tests.benchmarks import setups
from tests.benchmarks.timing import duration

SAMPLING = {"draws": 1000, "tune": 1000, "chains": 4, "random_seed": 1, "progressbar": False}


def _least_ess(posterior, names):
    import arviz as az

    return min(float(az.ess(posterior[[name]])[name].min()) for name in names)


def _ours(model, y, X, names):
    """Seconds per effective draw, with the correction and a path of the states for each draw."""
    model.sample(y, X, **SAMPLING | {"draws": 30, "tune": 30, "chains": 1}).components()
    began = time.perf_counter()
    posterior = model.sample(y, X, **SAMPLING)
    posterior.components()
    seconds = time.perf_counter() - began
    return seconds / _least_ess(posterior._assemble(False)["posterior"], names)


def _theirs(build, names):
    """The same for each usual form: by nutpie, with and without compiling from a warm cache."""
    import nutpie
    import pymc as pm

    found = {}
    for form in ("centred", "non-centred"):
        for _ in range(2):
            began = time.perf_counter()
            with pm.Model() as model:
                build(pm, form == "centred")
            compiled, ready = nutpie.compile_pymc_model(model), time.perf_counter()
        trace = nutpie.sample(compiled, draws=1000, tune=1000, chains=4, seed=1, progress_bar=False)
        ended, ess = time.perf_counter(), _least_ess(trace["posterior"].to_dataset(), names)
        found[form] = (ended - began) / ess, (ended - ready) / ess
    return found


def _random_walk(pm, name, sigma, steps, centred):
    if centred:
        start = pm.Normal.dist(0, 10)
        return pm.GaussianRandomWalk(name, sigma=sigma, init_dist=start, steps=steps - 1)
    shocks = sigma * pm.Normal(f"{name}_shocks", shape=steps - 1)
    return pm.math.concatenate([pm.Normal(f"{name}_start", 0, 10, shape=1), shocks]).cumsum()


def poisson(fixed_seasonal):
    import pymc as pm

    data = bs.datasets.load("seatbelts")
    y, X, n = data["VanKilled"], data[["law"]], len(data)
    names = ["level_sigma"] + ["seasonal_sigma"] * (not fixed_seasonal)
    seasonal = bs.Seasonal(12, 0 if fixed_seasonal else pm.HalfNormal.dist(0.2))
    model = bs.LocalLevel(pm.HalfNormal.dist(0.4)) + seasonal + bs.Regression() + bs.Poisson()
    sums = np.tri(n) - np.tri(n, k=-12)  # of each twelve months

    def build(pm, centred):
        level = _random_walk(pm, "level", pm.HalfNormal("level_sigma", 0.4), n, centred)
        if fixed_seasonal:
            pattern = pm.ZeroSumNormal("pattern", 10, shape=12)[np.arange(n) % 12]
        elif centred:
            rho, start = -np.ones(11), pm.Normal.dist(0, 10, shape=11)
            pattern = pm.AR(
                "pattern", rho, pm.HalfNormal("seasonal_sigma", 0.2), init_dist=start, shape=n
            )
        else:
            shocks = pm.HalfNormal("seasonal_sigma", 0.2) * pm.Normal("shocks", shape=n - 11)
            first = sums[:11, :11] @ pm.Normal("first", 0, 10, shape=11)
            pattern = np.linalg.inv(sums) @ pm.math.concatenate([first, shocks])
        signal = level + pattern + pm.Normal("law", 0, 10) * X["law"].to_numpy()
        pm.Poisson("y", pm.math.exp(signal), observed=y.to_numpy())

    return _ours(model, y, X, names), _theirs(build, names)


def volatility():
    import pymc as pm
    import pytensor

    y = setups.returns()
    names = ["arima_ar", "arima_sigma"]
    state = bs.ARIMA((1, 0, 0), ar=pm.Beta.dist(20, 1.5), sigma=pm.HalfNormal.dist(1), mean=True)

    def build(pm, centred):
        ar, sigma = pm.Beta("arima_ar", 20, 1.5), pm.HalfNormal("arima_sigma", 1)
        spread = sigma / pm.math.sqrt(1 - ar**2)
        if centred:
            h = pm.AR("h", ar[None], sigma, init_dist=pm.Normal.dist(0, spread), shape=len(y))
        else:
            z = pm.Normal("z", shape=len(y))
            shocks = pm.math.concatenate([spread * z[:1], sigma * z[1:]])
            h = pytensor.scan(
                lambda e, last, a: a * last + e, shocks, np.float64(0), ar, return_updates=False
            )
        pm.Normal("y", 0, pm.math.exp((pm.Normal("mean", 0, 10) + h) / 2), observed=y)

    return _ours(state + bs.StochasticVolatility(), y, None, names), _theirs(build, names)


def report():
    print("\nTime for each effective draw of the worst parameter, and plain PyMC's over ours\n")
    print("| model | bayes_ss | plain PyMC | whole call | sampling alone |\n|" + " --- |" * 5)
    for title, run in (
        ("vans, Poisson, drifting seasonal", lambda: poisson(False)),
        ("vans, Poisson, fixed seasonal", lambda: poisson(True)),
        ("1,866 returns, stochastic volatility", volatility),
    ):
        ours, theirs = run()
        for form, times in theirs.items():
            cells = [f"{duration(seconds)}, {seconds / ours:.1f}x" for seconds in times]
            print(f"| {title} | {duration(ours)} | {form} | {' | '.join(cells)} |", flush=True)
