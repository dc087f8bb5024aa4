"""A test of a posterior uses ``converged``. One of what surrounds it says ``plumbing_only``."""

import warnings

import pytest

import bayes_ss as bs

# For shapes, labels, files and the like, which a few draws show as well as many.
plumbing_only = pytest.mark.filterwarnings("ignore::bayes_ss.errors.ConvergenceWarning")
_RETRIES = 4


def converged(sample, *data, draws, **options):
    """Do as each ``ConvergenceWarning`` advises until there is none, and fail if they persist.

    No fixed length would do: at any that is quick, some seed leaves an R-hat just over the limit.
    """
    with warnings.catch_warnings(action="error", category=bs.ConvergenceWarning):
        for _ in range(_RETRIES):
            try:
                return sample(*data, draws=draws, **options)
            except bs.ConvergenceWarning as warning:
                print(f"With {draws} draws: {warning}")
                if "diverged" in str(warning):
                    rejected = 1 - options.get("target_accept", 0.98)
                    options["target_accept"] = 1 - rejected / 4
                if "Raise draws" in str(warning):
                    draws *= 2
        return sample(*data, draws=draws, **options)
