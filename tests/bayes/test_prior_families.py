"""Every row of the table of priors, against PyMC's own distribution of that name."""

from dataclasses import dataclass, fields

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.extend import SCALE, Block, Guess, Prior, squared
from bayes_ss.model import problem_for
from bayes_ss.pymc_priors import recognise
from bayes_ss.system.prior_families import FAMILIES, DirectPrior

pytestmark = pytest.mark.pymc
DIRECT = [name for name, family in FAMILIES.items() if issubclass(family, DirectPrior)]


def example(name):
    """Rising arguments are valid for every family, and show any two that are swapped."""
    family = FAMILIES[name]
    return family(*np.array([2.0, 3.5, 4.0, 6.0])[: len(fields(family))])


def in_pymc(prior):
    return getattr(pm, prior.name).dist(**prior.keywords())


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_recognised_with_its_arguments(name):
    prior = example(name)
    found = recognise(in_pymc(prior))
    assert type(found) is type(prior)
    assert vars(found) == pytest.approx(vars(prior))


@pytest.mark.parametrize("name", DIRECT)
def test_densities_and_draws_are_those_of_pymc(name):
    keywords = example(name).keywords()
    prior = Prior(name, dict(reversed(keywords.items()))).direct()
    ours = prior.draw((2000,), np.random.default_rng(0))
    theirs = pm.draw(getattr(pm, name).dist(**keywords, size=2000), 1, 1, mode="FAST_COMPILE")
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-5
    expected = pm.logp(in_pymc(prior), theirs[:5]).eval(mode="FAST_COMPILE")
    assert_allclose(prior.log_density(theirs[:5]), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "prior",
    [Prior("Weibull", {"alpha": 2.0, "beta": 100.0}), Prior("Exponential", {"lam": 0.01})],
    ids=["another family", "other keywords"],
)
def test_a_default_outside_the_table_is_left_to_pymc(nile, prior):
    @dataclass(frozen=True, repr=False)
    class Noise(bs.Component):
        sigma: object = None

        default_name = "noise"
        domains = {"sigma": SCALE}

        def block(self, context):
            block = Block(context)
            guess = Guess(prior, [100.0], 100.0)
            block.add("H", 1, squared(block.parameter("noise_sigma", None, SCALE, lambda _: guess)))
            return block

    model = bs.LocalLevel() + Noise()
    assert DirectModel.build(problem_for(model, nile, None, None), {}) is None
    with pytest.raises(bs.ModelError, match="only inside PyMC"):
        model.prior_predictive(nile, draws=2)
