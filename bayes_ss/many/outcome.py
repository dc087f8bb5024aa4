"""What a worker sends back for one series."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, ModelError
from bayes_ss.messages import message_of


@dataclass
class Outcome:
    """A fit, or else the ``error`` that stopped it."""

    fingerprint: str = ""
    error: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)  # convergence, the model and so on
    estimates: dict[str, float] = field(default_factory=dict)
    # The dates of the forecast as whole numbers, and what kind of date they count.
    date_type: str | None = None
    date_ticks: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    forecast: Array = field(default_factory=lambda: np.zeros((0, 6)))  # the mean, sd and so on


def reason_for(error: BaseException) -> str:
    """Why a series failed. An error from outside this package is named by its class."""
    if isinstance(error, DataError | ModelError):
        return message_of(error)
    return f"{type(error).__name__}: {error}"
