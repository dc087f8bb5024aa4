"""Each benchmark gives our time, the peer's time, and which peer that was."""

import numpy as np

from tests.benchmarks import setups
from tests.benchmarks.timing import best_times


def _density_with_gradient(model):
    """The function that PyMC's NUTS calls, at the centre of the priors."""
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    start = model.initial_point()
    point = np.concatenate([np.ravel(start[variable.name]) for variable in model.value_vars])
    compiled = function._pytensor_function
    compiled.trust_input = True
    value, gradient = compiled(point)
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()
    return lambda: compiled(point)


def density(y, period):
    peers = {}
    for kind in ("standard", "convergent"):  # its other two filters are slower
        try:
            peers[kind] = _density_with_gradient(setups.extras_model(y, period, kind)[0])
        except (ValueError, NotImplementedError, AssertionError, np.linalg.LinAlgError):
            continue  # not every filter takes every data set
    ours, *theirs = best_times(
        _density_with_gradient(setups.our_pymc_model(y, period)), *peers.values()
    )
    return ours, min(theirs), f"pymc-extras, {list(peers)[np.argmin(theirs)]}"


def maximum_likelihood(y, period):
    def ours():
        return setups.our_model(period).fit(y)

    def theirs():
        return setups.statsmodels_model(y, period).fit(disp=False, cov_type="none")

    return *best_times(ours, theirs), "statsmodels"


ROWS = {
    "density": ("log density with gradient, airline", lambda: density(setups.airline(), 12)),
    "mle": ("maximum likelihood, airline", lambda: maximum_likelihood(setups.airline(), 12)),
}
