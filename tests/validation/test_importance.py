"""Importance sampling against long runs of NUTS, and against its own claims of precision."""

import numpy as np
import pytest

import bayes_ss as bs
from tests.benchmarks.setups import DAILY_WAVES, MONTHLY_WAVES, airline, daily, damped_model

TREND = bs.LocalLinearTrend(damping=None)
CASES = {
    "airline": lambda: (damped_model(MONTHLY_WAVES), airline()),
    "daily": lambda: (damped_model(DAILY_WAVES), daily()[:800]),
    "nile": lambda: (TREND + bs.Irregular(), bs.datasets.load("nile")),
    "lynx": lambda: (
        bs.LocalLevel() + bs.Cycle() + bs.Irregular(),
        np.log(bs.datasets.load("lynx")),
    ),
    # The AR term, the level and the slope compete, so the posterior has branches.
    "investment": lambda: (
        TREND + bs.ARIMA((1, 0, 0)) + bs.Irregular(),
        np.log(bs.datasets.load("us_macro")["invest"]),
    ),
}


@pytest.mark.filterwarnings("error::bayes_ss.errors.ModelWarning")
@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_a_long_run_of_nuts(name):
    model, y = CASES[name]()
    options = {"draws": 5000, "random_seed": 1, "progressbar": False}
    runs = [model.sample(y, method=method, **options) for method in ("importance", "nuts")]
    tables = [run.summary() for run in runs]
    worst = 0.0
    for row in runs[0].priors:
        ours, theirs = (run.idata.posterior[row.split("[")[0]].to_numpy().ravel() for run in runs)
        error = np.sqrt(sum(1 / table.loc[row, ["ess_bulk", "ess_tail"]].min() for table in tables))
        squares = [(draws - theirs.mean()) ** 2 for draws in (ours, theirs)]
        scores = [
            (ours.mean() - theirs.mean()) / theirs.std(),
            (squares[0].mean() - squares[1].mean()) / squares[1].std(),
            *(
                ((ours < np.quantile(theirs, tail)).mean() - tail) / np.sqrt(0.025 * 0.975)
                for tail in (0.025, 0.975)
            ),
        ]
        worst = max(worst, np.abs(scores).max() / error)
    print(f"\n{name}: the largest difference is {worst:.1f} Monte Carlo errors")
    assert worst < 4


def test_its_effective_sample_sizes_are_honest():
    model, y = CASES["airline"]()
    runs = [
        model.sample(y, method="importance", draws=500, random_seed=seed, progressbar=False)
        for seed in range(100)
    ]
    tables = np.array([run.summary()[["mean", "sd", "ess_bulk"]] for run in runs])
    claimed = np.sqrt((tables[..., 1] ** 2 / tables[..., 2]).mean(axis=0))
    ratios = tables[..., 0].std(axis=0) / claimed
    evidence = np.std([run.log_marginal_likelihood for run in runs])
    print(f"\nactual over claimed errors: {ratios.round(2)}; sd of the log evidence {evidence:.3f}")
    assert (ratios < 1.3).all()
    assert evidence < 0.03
