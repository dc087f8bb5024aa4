import pytest

pytestmark = pytest.mark.pymc


@pytest.mark.slow
@pytest.mark.parametrize("name", ["structural"])
def test_ranks_are_uniform(name):
    from tests.workflow import calibration

    calibration.assert_calibrated(getattr(calibration, name), 24)
