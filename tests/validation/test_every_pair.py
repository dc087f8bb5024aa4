"""The slow half of the conformance suite: every combination fitted and sampled."""

import pytest

from tests.components.catalogue import Combination
from tests.components.test_conformance import (
    SLOW_TO_MIX,
    assert_fits,
    assert_samples,
    every_combination,
)


@every_combination
def test_fit_and_sample(names):
    case = Combination(names)
    assert_fits(case, case.model.likelihood(case.y, case.X).value(case.params))
    assert_samples(names)


@pytest.mark.parametrize("names", SLOW_TO_MIX, ids="+".join)
def test_models_that_mix_slowly(names):
    assert_samples(names, draws=4000)
