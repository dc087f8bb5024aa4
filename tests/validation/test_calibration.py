import pytest

from tests.workflow.calibration import MODELS, assert_calibrated
from tests.workflow.test_impact import assert_false_alarms


@pytest.mark.parametrize("make", MODELS)
def test_ranks_are_uniform(make):
    assert_calibrated(make, 300)


@pytest.mark.parametrize("drift", [0.0, 0.2])
def test_causal_impact_raises_false_alarms_at_its_level(drift):
    assert_false_alarms(200, 0.05, drift)
