"""The slow half of the conformance suite: every combination fitted and sampled."""

import pytest

from tests.components.catalogue import Combination
from tests.components.test_conformance import assert_fits, assert_samples, every_combination


@every_combination
@pytest.mark.filterwarnings("ignore::bayes_ss.errors.ConvergenceWarning")
def test_fit_and_sample(names):
    case = Combination(names)
    assert_fits(case, case.model.likelihood(case.y, case.X).value(case.params))
    assert_samples(names, 150)
