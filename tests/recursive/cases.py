import numpy as np
import pandas as pd

EXACT = ["information", "corrected", "ols_start"]
METHODS = [*EXACT, "usual"]


def regression(n, seed=0):
    rng, index = np.random.default_rng(seed), pd.date_range("2000", periods=n, freq="MS")
    X = pd.DataFrame({"constant": 1.0, "a": rng.normal(size=n), "b": rng.normal(size=n)}, index)
    return X @ [2, -1, 0.5] + rng.normal(size=n), X


def ols(y, X):
    lengths = np.linalg.norm(X, axis=0)
    return np.linalg.lstsq(X / lengths, y)[0] / lengths


def means(fit):
    return pd.DataFrame({name: path.mean for name, path in fit.paths().items()})
