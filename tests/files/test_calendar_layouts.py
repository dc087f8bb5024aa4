"""Files with a calendar of their own: cross tables, fiscal years, weeks and clock changes."""

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.reading.grid import Options
from bayes_ss.reading.table import Table

NAMES = list(pd.date_range("2000", periods=12, freq="MS").strftime("%b"))
VALUES = [100.5 + i * i % 11 for i in range(36)]


def by_year(header, labels=(2019, 2020, 2021), delimiter=",", tail=()):
    rows = np.reshape(VALUES, (len(labels), -1))
    lines = [[label, *row, *tail] for label, row in zip(labels, rows, strict=True)]
    return "\n".join(delimiter.join(map(str, line)) for line in [header, *lines])


def assert_months_from(start, frame):
    expected = pd.Series(VALUES, pd.date_range(start, periods=36, freq="MS"))
    assert frame.iloc[:, 0].to_dict() == expected.to_dict()


SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]
SPLIT = ["2019/20", "2020/21", "2021/22"]
PLAIN = {
    "no name for the year": (by_year(NAMES, delimiter=" "), "2019"),
    "the year's total first": (
        by_year(["Year", "All", *NAMES], ["2019,9", "2020,9", "2021,9"]),
        "2019",
    ),
    "seasons": (by_year(["Year", *SEASONS]), "2019"),
    "from April": (by_year(["Year", *NAMES[3:], *NAMES[:3]], SPLIT), "2019-04"),
    "a range of years": (by_year([2019, 2021], delimiter=" ") + "\n-99.9\n5N-5S 170W", "2019"),
}


@pytest.mark.parametrize("style", PLAIN)
def test_years_by_months_are_one_series(saved, style):
    text, start = PLAIN[style]
    assert_months_from(start, bs.read_series(saved(text)))


@pytest.mark.parametrize(("header", "tail"), [([], []), ([], [7]), (["Year", *range(1, 13)], [])])
def test_twelve_unnamed_columns_are_months_unless_told_otherwise(saved, header, tail):
    path = saved(by_year(header, tail=tail))
    with pytest.warns(bs.ModelWarning, match="read as the months of one series"):
        assert_months_from("2019", bs.read_series(path))
    assert_months_from("2019", bs.read_series(path, frequency="month"))
    assert bs.read_series(path, frequency="year").shape == (3, 12 + len(tail))


@pytest.mark.parametrize("order", [1, -1])
def test_the_months_of_a_fiscal_year_keep_their_order(saved, order):
    def text(labels):
        keys = [f"{label},{name}" for label in labels for name in NAMES[9:] + NAMES[:9]]
        rows = [f"{key},{value}" for key, value in zip(keys, VALUES, strict=True)]
        return "\n".join(["Fiscal year,Month,v", *rows[::order]])

    assert_months_from("2019-10", bs.read_series(saved(text(SPLIT))))
    with pytest.warns(bs.ModelWarning, match="years begin in October"):
        assert_months_from("2019-10", bs.read_series(saved(text([2020, 2021, 2022]))))


def test_days_by_hours_are_one_series(saved):
    header = ["Day", *(f"{hour}:00" for hour in range(9, 21))]
    y = bs.read_series(saved(by_year(header, ["2020-01-30", "2020-01-31", "2020-02-01"])))["value"]
    assert y.tolist() == VALUES
    assert y.index[13] == pd.Timestamp("2020-01-31 10:00")


@pytest.mark.parametrize(
    ("counts", "words", "last"),
    [([52, 53, 52], "from Sunday", "2015-12-27"), ([53] * 3, "from 1 January", "2015-12-31")],
)
def test_weeks_that_cannot_be_those_of_iso(saved, counts, words, last):
    rows = [f"{y},{w + 1},1.5" for y, count in enumerate(counts, 2013) for w in range(count)]
    with pytest.warns(bs.ModelWarning, match=words):
        frame = bs.read_series(saved("\n".join(["Year,Week,v", *rows])))
    assert (len(frame), frame.index[-1]) == (sum(counts), pd.Timestamp(last))


@pytest.mark.parametrize(("per_year", "freq"), [(365.25 / 7, "7D"), (52, "7D"), (365, "D")])
def test_weeks_and_days_as_fractions_of_a_year(saved, per_year, freq):
    rows = [f"{2019 + step / per_year:.4f},1.5" for step in range(400)]
    index = bs.read_series(saved("\n".join(["time,v", *rows]))).index
    assert list(index) == list(pd.date_range("2019", periods=400, freq=freq))


def test_thirteen_periods_are_not_the_first_weeks(saved):
    rows = [f"{year},{period},1.5" for year in (2019, 2020) for period in range(1, 14)]
    index = bs.read_series(saved("\n".join(["Year,Period,v", *rows]))).index
    assert list(index.day_of_year) == 2 * list(range(1, 340, 28))


@pytest.mark.parametrize("form", ["%F %R", "%F %R %Z"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_the_clocks_repeat(saved, form, order):
    hours = pd.date_range("2023-11-04", periods=60, freq="h", tz="America/New_York")
    rows = [f"{hour:{form}},{i}" for i, hour in enumerate(hours)]
    y = bs.read_series(saved("\n".join(["time,v", *rows[::order]])))["v"]
    assert y.to_dict() == {hour: i for i, hour in enumerate(hours)}


def test_another_repeated_hour_is_refused(saved):
    hours = pd.date_range("2023-07-04", periods=60, freq="h")
    with pytest.raises(bs.DataError, match="the same date"):
        bs.read_series(
            saved("\n".join(["time,v", *(f"{h},1.5" for h in hours.insert(9, hours[9]))]))
        )


def test_the_first_of_several_tables_over_the_same_dates(saved):
    tables = [f"{title}\n,v\n202001,{v}\n202002,{v}\n202003,{v}" for v, title in enumerate("AB")]
    path = saved("\n\n".join(tables))
    with pytest.warns(bs.ModelWarning, match="For 'B', pass header_row='?8"):
        assert bs.read_series(path)["v"].tolist() == [0] * 3
    assert bs.read_series(path, header_row=8)["v"].tolist() == [1] * 3


@pytest.mark.parametrize("ending", [[0, 0, 0], [-1], [-9]])
def test_values_that_may_stand_for_those_to_come_are_doubted(saved, ending):
    y = pd.Series(VALUES + ending, pd.date_range("2019", periods=36 + len(ending), freq="MS"))
    with pytest.warns(bs.ModelWarning, match=f"holds {ending[0]} in row"):
        assert bs.read_series(saved(y.rename("v").to_csv()))["v"].iloc[-1] == ending[0]


def test_ids_and_lengths_of_months_are_not_measurements(saved):
    index = pd.date_range("2019", periods=36, freq="MS")
    columns = {"OrderID": 3 * np.arange(36), "days": index.days_in_month, "NO": VALUES}
    table = Table(saved(pd.DataFrame(columns, index).to_csv()), Options())
    assert [name for name in columns if table.is_measured(name)] == ["NO"]
