import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.report import markup, pages, readings, tables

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


def test_failed_checks_say_which_way():
    rows = {"equal_variance": (3.0, 1e-5), "mean": (-2.5, 0.01), "normality": (1.0, 0.6)}
    found = readings.residual_readings(pd.DataFrame(rows, ["statistic", "p_value"]).T)
    assert [reading.good for reading in found] == [False, False, True]
    assert "larger late" in found[0].text
    assert "too high" in found[1].text
    assert readings.verdict([], found)[0].text == "2 of 3 failed: changing spread; biased."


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
