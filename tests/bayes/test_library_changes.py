"""What rests on behaviour that nutpie and ArviZ do not document."""

import sys

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from nutpie import compiled_pyfunc
from scipy import special, stats

from bayes_ss.bayes.containers import pareto_smooth
from bayes_ss.bayes.direct import DirectModel
from bayes_ss.bayes.pyfunc import nutpie_takes_functions
from bayes_ss.results.weights import Weights
from tests.bayes.quadrature import assert_matches_quadrature
from tests.models import LEVEL, QUICK

pytestmark = pytest.mark.pymc
QUANTILES = np.random.default_rng(0).permutation((np.arange(4000) + 0.5) / 4000)


def test_the_installed_nutpie_takes_functions():
    assert nutpie_takes_functions()


def calls_back_differently(size, make_density, *rest, usual=compiled_pyfunc.from_pyfunc, **options):
    return usual(size, lambda: make_density("a new argument"), *rest, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "replacement",
    [None, lambda model: None, calls_back_differently],
    ids=["removed", "other arguments", "other callbacks"],
)
def test_a_changed_nutpie_gets_a_pymc_model(nile, monkeypatch, replacement):
    if replacement:
        monkeypatch.setattr(compiled_pyfunc, "from_pyfunc", replacement)
    else:
        monkeypatch.setitem(sys.modules, "nutpie.compiled_pyfunc", None)
    assert not nutpie_takes_functions()
    posterior = LEVEL.sample(nile, **QUICK | {"draws": 1500}, cores=1)
    scale = np.sqrt((nile.diff() ** 2).mean())
    assert_matches_quadrature(posterior, nile, scale, scale)


def test_a_fault_of_the_model_is_not_taken_for_a_changed_nutpie(nile, monkeypatch):
    def fail(*arguments):
        raise ZeroDivisionError

    monkeypatch.setattr(DirectModel, "for_nutpie", fail)
    with pytest.raises(ZeroDivisionError):
        LEVEL.sample(nile, **QUICK)


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_smoothing_finds_the_shape_of_the_upper_tail(shape):
    """The reciprocals of these ratios are bounded, so the other sign gives a negative shape."""
    log_ratios = -shape * np.log(QUANTILES)
    log_weights, k = pareto_smooth(log_ratios)
    assert k == pytest.approx(shape, abs=0.05)
    assert special.logsumexp(log_weights) == pytest.approx(0, abs=1e-12)
    below_the_tail = QUANTILES > 0.1
    assert_allclose(np.diff((log_weights - log_ratios)[below_the_tail]), 0, atol=1e-12)


def test_weights_move_draws_towards_the_target():
    draws = stats.norm.ppf(QUANTILES)
    weights = Weights.smoothed(stats.norm.logpdf(draws, 0.5) - stats.norm.logpdf(draws))
    assert weights.shares @ draws == pytest.approx(0.5, abs=0.01)


def test_a_changed_sign_is_refused(monkeypatch):
    if az.__version__.startswith("0."):
        owner = az
    else:
        from arviz_stats.base import array_stats as owner
    usual = owner.psislw
    monkeypatch.setattr(owner, "psislw", lambda values: usual(-values))
    with pytest.raises(RuntimeError, match="reversed the importance weights"):
        pareto_smooth(-0.3 * np.log(QUANTILES))
