"""The recursions as the manual states them, on SciPy's densities with numerical scores."""

import numpy as np
from scipy import special, stats

import bayes_ss as bs

_STEPS, _WEIGHTS = 1e-3 * np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12e-3


def law_at(law, shape, location, size):
    """A SciPy family and its arguments. ``size`` is a variance, or else a mean."""
    match law:
        case "normal":
            return stats.norm, (location, np.sqrt(size))
        case "student_t":
            return stats.t, (shape, location, np.sqrt(size * (shape - 2) / shape))
        case "poisson":
            return stats.poisson, (size,)
        case "negative_binomial":
            return stats.nbinom, (shape, shape / (shape + size))
        case "exponential":
            return stats.expon, (0, size)
        case "gamma":
            return stats.gamma, (shape, 0, size / shape)
    return stats.weibull_min, (shape, 0, size / special.gamma(1 + 1 / shape))


def log_density(law, shape, y, location, size):
    family, arguments = law_at(law, shape, location, size)
    return (family.logpmf if hasattr(family, "logpmf") else family.logpdf)(y, *arguments)


def scaled_scores(law, shape, y, location, size):
    """For the location and the log size: each score over its information."""
    family, arguments = law_at(law, shape, location, size)
    if hasattr(family, "pmf"):
        points = np.arange(100 + 20 * np.ceil(size))
        weights = family.pmf(points, *arguments)
    else:  # the trapezium rule in the log odds, which converges geometrically
        shares = special.expit(np.arange(-30, 30, 0.25))
        points, weights = family.ppf(shares, *arguments), 0.25 * shares * (1 - shares)
    points, found = np.append(y, points)[:, None], []
    for where in ((location + np.sqrt(size) * _STEPS, size), (location, size * np.exp(_STEPS))):
        values = log_density(law, shape, points, *where)
        if values.shape[1] == 1:  # the law has no location
            found.append(0.0)
            continue
        scores = values @ _WEIGHTS
        found.append(scores[0] / (weights @ scores[1:] ** 2))
    factor = shape / (shape + 3) if law == "student_t" else shape if law == "weibull" else 1
    return factor * found[0] * np.sqrt(size), factor * found[1]


def backcast(x):
    x = x[~np.isnan(x)][:75]
    return np.average(x, weights=0.94 ** np.arange(len(x)))


def predicted_sizes(model, params, y):
    """Of a GARCH or an ACD: at each step, the last size of a run on the data before it."""
    omega, alpha, beta = (params[f"{model.default_name}_{k}"] for k in ("omega", "alpha", "beta"))
    pasts = [np.append(y[:step], np.nan) for step in range(len(y))]
    starts = [
        None if np.isfinite(past).sum() >= 10 else omega / (1 - alpha - beta) for past in pasts
    ]
    return np.array([run(model, params, *pair)[1][-1] for pair in zip(pasts, starts, strict=True)])


def run(model, params, y, start=None):
    """The location, the size and the log density at each step, by default from the usual start."""
    p, y = {key.partition("_")[2]: value for key, value in params.items()}, np.asarray(y)
    is_usual, located = isinstance(model, bs.GARCH | bs.ACD), "sigma" in p or hasattr(model, "nu")
    shape = p.get("nu") or p.get("shape") or p.get("alpha")
    mean = p["mean"] if located else 0.0
    if is_usual:
        x = (y - mean) ** 2 if located else y
        sizes = [p["omega"] + (p["alpha"] + p["beta"]) * (start or backcast(x))]
        for value in x[:-1]:
            value = sizes[-1] if np.isnan(value) else value
            sizes.append(p["omega"] + p["alpha"] * value + p["beta"] * sizes[-1])
        sizes = np.array(sizes)
        return mean + 0 * sizes, sizes, log_density(model.law, shape, y, mean, sizes)

    own = "location" if isinstance(model, bs.ScoreLocation) else "scale"
    p |= {f"{own}_{key}": p[key] for key in ("gain", "damping") if key in p}
    gains, dampings = (
        np.array([p.get(f"{part}_{key}", 0) for part in ("location", "scale")])
        for key in ("gain", "damping")
    )
    logged, size = getattr(model, "link", "log") == "log", p["sigma"] ** 2 if located else p["mean"]
    state = long_run = np.array([mean, np.log(size) if logged else size])
    rows = []
    for value in y:
        rows.append(now := (state[0], np.exp(state[1]) if logged else state[1]))
        scores = np.zeros(2) if np.isnan(value) else scaled_scores(model.law, shape, value, *now)
        scores = np.multiply(scores, [1, 1 if logged else now[1]])
        state = long_run + dampings * (state + gains * scores - long_run)
    locations, sizes = np.transpose(rows)
    return locations, sizes, log_density(model.law, shape, y, locations, sizes)
