import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.data.sample import Sample
from bayes_ss.report import markup, pages, readings, tables
from bayes_ss.report.earlier import EarlierValues
from bayes_ss.report.held_back import held_back_tests
from bayes_ss.report.outlook import figures_of, sign_readings
from bayes_ss.report.sections import component_pictures
from bayes_ss.workflows.splits import Splits

NAME = "<b>$a^$ \\x & 売"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_report_is_whole_and_keeps_names_as_text(nile):
    X = pd.DataFrame({"<script>x</script>": np.sin(np.arange(100.0))}, nile.index)
    fit = (bs.LocalLevel() + bs.Regression() + bs.Irregular()).fit(nile[:-5].rename(NAME), X)
    forecast = fit.forecast(5)
    page = Page(pages.fit_report(fit, forecast, "<i>.csv", ["<u>"]))
    assert not page.tags & {"script", "link", "i", "u"}
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    for words in (
        f"Forecast of {NAME}",
        "<script>x</script>",
        f"{forecast.mean.iloc[-1]:.1f}",
        "The search converged",
        "No pattern found",
        "1899-01-01break in level",
    ):
        assert words in page.text
    drawing = next(address for address in page.addresses if address.startswith("data:"))
    assert NAME in ElementTree.fromstring(base64.b64decode(drawing.split(",")[1])).itertext()


def test_a_section_that_cannot_be_given_leaves_a_line(nile, monkeypatch):
    def refuse(self):
        raise bs.ModelError("Not for this model.")

    monkeypatch.setattr(bs.Fit, "outliers", refuse)
    html = pages.fit_report(bs.LocalLevel().fit(nile[:5]), None, "nile")
    assert re.search(r"Outliers and breaks</h2>\s*<p>This is not available for this kind", html)
    assert re.search(r"Residual checks</h2>\s*<p>This is not available\. .*too short", html)


def test_a_sentence_gives_millions_to_a_few_digits():
    found = [markup.rounded(value, 4) for value in (4074994638.2, 14602.6, 452.94, 8.0)]
    assert found == ["4,075,000,000", "14,603", "452.9", "8"]


def test_failed_checks_say_which_way():
    rows = {"equal_variance": (3.0, 1e-5), "mean": (-2.5, 0.01), "normality": (1.0, 0.6)}
    found = readings.residual_readings(pd.DataFrame(rows, ["statistic", "p_value"]).T)
    assert [reading.good for reading in found] == [False, False, True]
    assert "larger late" in found[0].text
    assert "too high" in found[1].text
    assert readings.verdict([], found)[0].text == "2 of 3 failed: changing spread; biased."
    assert [bool(reading.next_step) for reading in found] == [True, True, False]
    assert found[1].next_step in readings.verdict([], found)[0].next_step


WALK = bs.LocalLevel(1) + bs.Irregular(1)


@pytest.mark.parametrize(
    ("freq", "count", "steps", "lag", "when"),
    [
        ("ME", 40, 12, 12, "a year earlier"),
        ("MS", 40, 13, 24, "2 years earlier"),
        ("QS", 20, 3, 4, "a year earlier"),
        ("YS", 20, 5, 5, "5 years earlier"),
        ("W", 120, 13, 52, "a year earlier"),
        ("B", 300, 10, 260, "a year earlier"),
        ("D", 100, 14, 14, "2 weeks earlier"),
        ("h", 100, 24, 24, "a day earlier"),
        (None, 30, 4, 4, "4 steps earlier"),
    ],
)
def test_a_total_stands_beside_the_same_time_before(freq, count, steps, lag, when):
    index = pd.date_range("2019", periods=count, freq=freq) if freq else None
    y = pd.Series(np.random.default_rng(0).normal(50, 1, count), index)
    forecast = WALK.fit(y).forecast(steps)
    total = figures_of(forecast, EarlierValues(y, Sample.read(y).timeline), 0)[-1]
    assert (total.earlier, total.when) == (pytest.approx(y.iloc[-lag:].iloc[:steps].sum()), when)
    assert total.point == pytest.approx(forecast.mean.sum())
    ahead = np.arange(steps)
    covariance = forecast.sd.iloc[0] ** 2 - 1 + np.minimum.outer(ahead, ahead) + np.eye(steps)
    assert total.upper - total.point == pytest.approx(1.96 * covariance.sum() ** 0.5, rel=0.05)


def test_a_gap_last_year_sends_the_comparison_to_the_year_before(air):
    y = air.mask(air.index == "1960-01")
    [first] = figures_of(WALK.fit(y).forecast(1), EarlierValues(y, Sample.read(y).timeline), 0)
    assert (first.earlier, first.when) == (air["1959-01-01"], "2 years earlier")


def test_the_held_back_end_is_forecast_without_being_seen(air):
    model = bs.LocalLevel() + bs.Irregular()
    [test] = held_back_tests(Splits(model, air, None, None, "mle", {}), 12).values()
    early = model.fit(air[:-24])
    forecasts = [early.forecast(12), early.append(air[-24:-12]).forecast(12)]
    np.testing.assert_allclose(test.rows["point"], pd.concat(f.mean for f in forecasts))
    assert test.rows["naive"].tolist() == air[-36:-12].tolist()
    accuracy, _ = test.readings()
    assert (accuracy.heading, accuracy.good) == ("Worse than the seasonal naive forecast", False)


def test_intervals_that_miss_are_called_too_narrow(nile):
    y = nile + 2000.0 * (np.arange(100) > 90)
    model = bs.LocalLevel(0) + bs.Irregular()
    [test] = held_back_tests(Splits(model, y, None, None, "mle", {}), 20).values()
    assert test.rule == "naive"
    assert (test.readings()[1].good, test.readings()[1].text[:14]) == (False, "11 of those 20")


def test_the_mean_of_rare_counts_is_judged_by_squared_errors():
    y = pd.Series(np.resize([0.0, 0, 0, 3, 0, 0, 0, 0, 0, 0], 100))
    model = bs.LocalLevel(0) + bs.Poisson()
    [test] = held_back_tests(Splits(model, y, None, None, "mle", {}), 20).values()
    assert test.error("point") == pytest.approx(y.std(ddof=0), rel=0.01)
    assert test.error("naive") == pytest.approx((y**2).mean() ** 0.5)
    assert test.readings()[0].good is None


@pytest.mark.parametrize(
    ("shift", "step"), [(0.5, "auto or --log."), (0, "auto."), (-1, ""), (50, "")]
)
def test_a_negative_interval_of_a_series_that_never_was_fails(shift, step):
    y = shift + pd.Series([0.0, 1, 0, 2], name="y")
    found = sign_readings(y, WALK.fit(y).forecast(3).to_frame())
    assert "".join(reading.next_step for reading in found).partition("--model ")[2] == step


def test_a_seasonal_too_dense_to_see_is_also_drawn_at_its_end(monkeypatch):
    monkeypatch.setattr("bayes_ss.report.figures.estimate", lambda _, name, frame: len(frame))
    y = pd.Series(np.resize([3.0, 1, -1, -3], 400))
    components = (WALK + bs.Seasonal(4, 0)).fit(y).components()
    assert component_pictures(components) == [400, 400, 32, 400]


def test_a_report_in_logs_leads_with_the_median_and_has_every_row(air, monkeypatch):
    monkeypatch.setattr("bayes_ss.report.figures.svg", lambda figure: b"<svg/>")
    fit = (bs.LocalLevel(0.02) + bs.Irregular(0.5)).fit(air, transform="log")
    forecast = fit.forecast(450)
    text = Page(pages.fit_report(fit, forecast, "air")).text
    assert f"median forecast of passengers is {forecast.median.iloc[0]:.1f}" in text
    assert str(forecast.median.index[-1].date()) + f"{forecast.median.iloc[-1]:.1f}" in text
    table = tables.forecast_table(forecast)  # whose first five columns programs rely on
    assert list(table) == ["mean", "sd", "lower", "upper", "median", "point"]
    assert table["point"].equals(table["median"])


@pytest.mark.pymc
def test_a_poor_run_is_called_poor():
    summary = pd.DataFrame(
        {"r_hat": [1.0, 1.2], "ess_bulk": 900, "ess_tail": [50, 900]}, ["a", "b"]
    )
    found = readings.sampler_readings(summary, 4, 7)
    assert [reading.good for reading in found] == [False] * 3
    assert "1.200, for b" in found[0].text
    assert "of a are worth 50" in found[1].text


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (-0.012345, "-0.01235"), (2e-7, "2e-07"), (0, "0")],
)
def test_numbers(value, text):
    assert markup.number(value) == text


def test_no_name_becomes_a_formula():
    table = pd.DataFrame([[-1.5] * 5], columns=["=1+1", "@a", " -b", "c;+d", "año"])
    lines = tables.as_csv(table).decode("utf-8-sig").splitlines()
    assert lines == ["step,'=1+1,'@a,' -b,c;'+d,año", "0" + ",-1.5" * 5]


def test_a_long_series_is_drawn_by_its_extremes():
    from matplotlib.figure import Figure

    from bayes_ss.report import figures

    values = pd.Series(np.random.default_rng(0).normal(size=20_001))
    values[[7, 12_345]] = 50, -60
    values[5000:6000] = np.nan
    ax = Figure().subplots()
    figures._line(ax, values, "black", None, 1)
    figures._band(ax, pd.DataFrame({"lower": values - 1, "upper": values + 1}), None)
    drawn = pd.Series(*ax.lines[0].get_data()[::-1])
    assert len(drawn) < 1500
    assert {0, 7, 12_345, 20_000} <= set(drawn.index)
    assert drawn.loc[5000:5999].isna().all()
    assert len(drawn.loc[5000:5999]) > 0
    heights = np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])
    assert (heights.min(), heights.max()) == (-61, 51)
