"""Factor models of the New York Fed's 29 series, against statsmodels; and disaggregation."""

import time
from functools import partial

import numpy as np
import pandas as pd

import bayes_ss as bs
from tests.benchmarks.timing import best_times, duration


def _fits(y, options):
    """Neither computes standard errors. Theirs is EM, with its default tolerance."""
    from tests.mixed.new_york_fed import ours, theirs

    found = {}

    def our_fit():
        found["ours"] = ours(y, **options).fit(y).loglike

    def their_fit():
        found["theirs"] = theirs(y, **options).fit(disp=False).llf - np.log(y.std()) @ y.count()

    return *best_times(our_fit, their_fit, seconds=0), found["ours"] - found["theirs"]


def fits():
    from tests.mixed.new_york_fed import BLOCKS, vintage

    print("\n| model | bayes_ss | statsmodels | ratio | gain in log-likelihood |\n|" + " --- |" * 5)
    for title, options in {
        "one factor": {},
        "the same, and three blocks": {"blocks": BLOCKS},
        "two factors in one VAR": {"factors": 2},
    }.items():
        own, peer, gain = _fits(vintage(), options)
        cells = [title, duration(own), duration(peer), f"{peer / own:.0f}x", f"{gain:.0f}"]
        print("| " + " | ".join(cells) + " |", flush=True)


def disaggregation():
    days = pd.date_range("1990", "2019-12-31")
    walks = np.random.default_rng(0).normal(size=(2, len(days))).cumsum(axis=1)
    indicator = pd.Series(1000 + walks[0], days)
    totals = (2 * indicator + walks[1]).resample("MS").sum()
    run = partial(bs.disaggregate, totals, indicator)
    mean, draws = best_times(run, lambda: run().draws, seconds=0)
    print(f"Thirty years of days: {duration(mean)}; with 1,000 draws, {duration(draws)}")


def report():
    from tests.mixed.new_york_fed import ours, vintage

    fits()
    disaggregation()
    y = vintage()
    began = time.process_time()
    summary = ours(y).sample(y, cores=1, random_seed=1, progressbar=False).summary()
    seconds = time.process_time() - began
    print(f"sample: {seconds:.0f} s of CPU; least bulk ESS {summary['ess_bulk'].min():.0f}")
