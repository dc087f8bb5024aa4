"""Models that many tests use."""

import bayes_ss as bs

LEVEL = bs.LocalLevel() + bs.Irregular()
AIRLINE = bs.LocalLinearTrend() + bs.Seasonal(12) + bs.Irregular()
SEATBELTS = bs.LocalLevel() + bs.TrigSeasonal(12) + bs.Regression() + bs.Irregular()
QUICK = {"draws": 500, "tune": 400, "chains": 2, "progressbar": False, "random_seed": 1}
