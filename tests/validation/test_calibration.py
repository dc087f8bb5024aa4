import pytest

from tests.workflow.calibration import MODELS, assert_calibrated


@pytest.mark.parametrize("make", MODELS)
def test_ranks_are_uniform(make):
    assert_calibrated(make, 300)


@pytest.mark.parametrize("make", MODELS[:4])
def test_ranks_are_uniform_under_importance_sampling(make):
    assert_calibrated(make, 300, "importance")
