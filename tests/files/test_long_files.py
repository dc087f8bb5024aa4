"""Arrow splits the rows of a long file, and must give what reading them one by one gives."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.reading import long_text

HOURS = pd.date_range("2020-10-01", periods=700, freq="h", name="date")
FRAME = pd.DataFrame(
    {"y": np.random.default_rng(0).normal(100, 9, 700).round(4), "site": "a, b"}, HOURS
)
CLEAN = FRAME.to_csv()
ROWS = CLEAN.splitlines(keepends=True)
PARTS = {part: getattr(HOURS, part) for part in ("year", "month", "day", "hour")}


def with_middle(row):
    return "".join([*ROWS[:350], row, *ROWS[351:]])


BY_ARROW = {
    "clean": CLEAN,
    "title and notes": f"Missing: -1\n\n{CLEAN}Total,7e4,\n\nSource: us\n".replace("\n", "\r\n"),
    "European": FRAME.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "three decimals": FRAME.to_csv(float_format="%.3f", sep="\t"),
    "zones": FRAME.tz_localize("UTC").tz_convert("Europe/Madrid").to_csv(),
    "Unix times": FRAME.set_axis(HOURS.as_unit("s").asi8).to_csv(index_label="timestamp"),
    "steps": FRAME.reset_index(drop=True).to_csv(index_label="t"),
    "parts": FRAME.assign(**PARTS).to_csv(index=False),
    "a gap": with_middle(f"{HOURS[349]}, NA ,x\n"),
    "a code": with_middle(f"{HOURS[349]},-9999,x\n"),
    "a wrong number": with_middle(f"{HOURS[349]},1O1,x\n"),
    "a wrong date": with_middle("2020-10-32 00:00:00,1,x\n"),
    "a wrong year": with_middle(ROWS[350].replace("2020", "2202", 1)),
}
ONE_BY_ONE = {
    "a blank row": with_middle("\n"),
    "a comment": with_middle("# 2020,checked,twice\n"),
    "a total": with_middle("Total 2020,5,\n"),
    "a repeated header": with_middle(ROWS[0]),
    "no date": with_middle(",1,x\n"),
    "a long row": with_middle(f"{HOURS[349]},1,200,x\n"),
    "a cell of two lines": with_middle(f'{HOURS[349]},1,"x\ny"\n'),
}


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = bs.read_series(path).to_csv()
        except bs.DataError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("name", BY_ARROW | ONE_BY_ONE)
def test_both_ways_agree(saved, monkeypatch, name):
    path = saved((BY_ARROW | ONE_BY_ONE)[name])
    expected = outcome(path)
    monkeypatch.setattr(long_text, "_SHORTEST", 300)
    monkeypatch.setattr(long_text, "_END_LINES", 100)
    if name in BY_ARROW:
        monkeypatch.setattr("bayes_ss.reading.sources.split_text", pytest.fail)
    assert outcome(path) == expected


def test_a_given_format_in_a_long_file(saved):
    dates = pd.date_range("2020", periods=6000, freq="h")
    text = pd.Series(1.5, dates, name="y").to_csv(date_format="%d%b%Y:%H")
    assert list(bs.read_series(saved(text), date_format="%d%b%Y:%H").index) == list(dates)
    with pytest.raises(bs.DataError, match=r"Row 2906 .* not a date of the form"):
        bs.read_series(saved(text.replace("01May", "32May")), date_format="%d%b%Y:%H")


def test_a_long_file_has_the_values_that_pandas_reads(saved, tmp_path):
    dates = pd.date_range("2020", periods=6000, freq="min", name="date", unit="us")
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=6000)}, dates)
    frame.to_parquet(tmp_path / "a.parquet")
    for path in (saved(frame.to_csv()), tmp_path / "a.parquet"):
        pd.testing.assert_frame_equal(
            bs.read_series(path), frame, check_exact=True, check_freq=False
        )
