"""Entries of the catalogue with one series aggregated, beside the dense oracle of those sums."""

import numpy as np
import pandas as pd

import bayes_ss as bs
from tests.components.catalogue import DATES, Combination, N

QUARTER = {
    "sum": [1, 1, 1],
    "mean": [1 / 3] * 3,
    "last": [1],
    "growth": [1 / 3, 2 / 3, 1, 2 / 3, 1 / 3],
}


def quarterly(how, steps):
    """A row of weights for each month. It is zero unless a whole window ends there."""
    weights = QUARTER[how]
    matrix = np.zeros((steps, steps))
    for end in range(2, steps, 3):
        if end + 1 >= len(weights):
            matrix[end, end + 1 - len(weights) : end + 1] = weights
    return matrix


class Mixed:
    """The first series is quarterly, with a gap and a ragged end."""

    def __init__(self, names, how):
        case = Combination(names)
        self.oracle = oracle = case.oracle
        steps, count = oracle.y.shape
        table = pd.DataFrame(case.y)
        self.name = table.columns[0]
        first = np.diag(np.arange(count) == 0)
        matrix = np.kron(quarterly(how, steps), first) + np.kron(
            np.eye(steps), np.eye(count) - first
        )
        self.fine = oracle.observations
        oracle.observations = oracle.observations.times(matrix)
        self.has_value = matrix.any(axis=1).reshape(steps, count)
        y = (matrix @ np.nan_to_num(oracle.y.ravel())).reshape(steps, count)
        y[~self.has_value] = y[N:] = y[[29, N - 1], 0] = np.nan
        y[N - 2 :, -1] = np.nan
        oracle.y = y
        self.y = pd.DataFrame(y[:N], DATES[:N], table.columns)
        self.X = case.X
        self.params = case.params
        self.model = case.model + bs.Aggregate(self.name, "quarter", how)

    def fit(self):
        return self.model.fix(**self.params).fit(self.y, self.X)

    def expected(self, steps):
        """The mean and the sd of y at these steps; NaN where it has no value."""
        rows = np.arange(self.has_value.size).reshape(self.has_value.shape)[steps]
        mean, covariance = self.oracle.condition(self.oracle.observations.take(rows.ravel()))
        moments = mean, np.sqrt(np.abs(covariance.diagonal()))
        return [np.where(self.has_value[steps], own.reshape(rows.shape), np.nan) for own in moments]
