"""Whole programs, each timed in a fresh process: `python -m tests.benchmarks.processes NAME`."""

import sys
import warnings

from tests.benchmarks import setups

SAMPLING = {"draws": 1000, "tune": 1000, "chains": 2, "random_seed": 1, "progressbar": False}


def our_posterior():
    posterior = setups.our_model(12, priors=True).sample(setups.airline(), **SAMPLING)
    return posterior.components()["level"].mean, posterior.forecast(12).mean


def extras_posterior():
    import pymc as pm

    model, system = setups.extras_model(setups.airline(), 12, "standard")
    with model:
        idata = pm.sample(**SAMPLING, nuts_sampler="nutpie")
    options = {"progressbar": False, "mvn_method": "eigh"}
    states = system.sample_conditional_posterior(idata, **options)
    return states, system.forecast(idata, start=-1, periods=12, verbose=False, **options)


def our_fit():
    return setups.our_model(12).fit(setups.airline())


def auto_forecast():
    import bayes_ss as bs

    return bs.Auto().fit(bs.datasets.load("air_passengers")).forecast(24).to_frame()


def default_posterior():
    import bayes_ss as bs

    y = bs.datasets.load("air_passengers")
    return bs.default_model(y).sample(y, progressbar=False).forecast(24).to_frame()


def statsmodels_fit():
    return setups.statsmodels_model(setups.airline(), 12).fit(disp=False, cov_type="none")


def large_model():
    """35,000 points and 100 states. Prints the peak memory in MB."""
    import resource

    import bayes_ss as bs

    model = bs.LocalLinearTrend() + bs.TrigSeasonal(24, 11) + bs.TrigSeasonal(8766, 8)
    model += bs.TrigSeasonal(168, [j for j in range(1, 35) if j % 7]) + bs.Irregular()
    sigmas = {
        "level": 0.05,
        "slope": 0,
        "seasonal_24": 2e-3,
        "seasonal_168": 1e-3,
        "seasonal_8766": 1e-3,
        "irregular": 1,
    }
    y = model.fix(**{f"{name}_sigma": value for name, value in sigmas.items()}).simulate(
        35_000, random_seed=0
    )
    fit = model.fit(y)
    assert fit.converged
    assert y.count() - fit.residuals().count() == 100
    assert fit.components()["level"].sd.notna().all()
    assert fit.forecast(168).sd.notna().all()
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]]()
