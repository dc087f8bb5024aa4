import matplotlib
import pytest

import bayes_ss as bs

matplotlib.use("Agg")


@pytest.fixture
def nile():
    return bs.datasets.load("nile")


@pytest.fixture
def air():
    return bs.datasets.load("air_passengers")


@pytest.fixture
def seatbelts():
    return bs.datasets.load("seatbelts")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
