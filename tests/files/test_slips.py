"""Mistyped years, and codes that stand for missing values."""

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs

INDEXES = {
    "months": pd.date_range("2015", periods=36, freq="MS"),
    "weeks": pd.date_range("2015", periods=120, freq="W"),
    "business days": pd.bdate_range("2015", periods=400),
    "hours": pd.date_range("2015", periods=60, freq="h"),
}
MONTHS = INDEXES["months"]


def table(dates, cells=None):
    rows = zip(dates, range(len(dates)) if cells is None else cells, strict=True)
    return "\n".join(["date,y", *(f"{date},{cell}" for date, cell in rows)])


def moved(index, rows, years):
    return [day + pd.DateOffset(years=years * (i in rows)) for i, day in enumerate(index)]


@pytest.mark.parametrize("name", INDEXES)
@pytest.mark.parametrize("years", [-9, 1, 2, 180])
@pytest.mark.parametrize("step", [1, -1])
def test_a_year_out_of_order_is_refused_with_its_row(saved, name, years, step):
    index = INDEXES[name][::step]
    with pytest.raises(bs.DataError, match=r"Row 22 is dated .* out of order between"):
        bs.read_series(saved(table(moved(index, [20], years))))


@pytest.mark.parametrize(
    ("rows", "years", "message"),
    [
        ([20, 21], 180, "Rows 22 and 23 are dated"),
        ([5, 20], 180, "Row 7 is dated .* Row 22 is dated"),
        (range(12, 24), -9, "Rows 14 to 25 are dated"),
        ([34], 1, "Row 36 is dated"),
        ([35], -10, "Row 37 is dated"),
        ([0], 10, "Row 2 is dated"),
    ],
)
def test_every_mistyped_row_is_named(saved, rows, years, message):
    with pytest.raises(bs.DataError, match=message):
        bs.read_series(saved(table(moved(MONTHS, rows, years))))


@pytest.mark.parametrize(("row", "years"), [(35, 1), (35, 180), (0, -1), (0, -100)])
def test_a_leap_at_either_end_is_doubted(saved, row, years):
    with pytest.warns(bs.ModelWarning, match=f"Row {row + 2} is dated"):
        bs.read_series(saved(table(moved(MONTHS, [row], years))))


def test_a_far_date_is_doubted_in_any_order(saved):
    dates = np.random.default_rng(0).permutation(moved(MONTHS, [7], 180))
    with pytest.warns(bs.ModelWarning, match="is dated 2195-08-01, far from all the others"):
        bs.read_series(saved(table(dates)))


@pytest.mark.parametrize(
    "rows",
    [
        np.random.default_rng(0).permutation(36),
        [*range(7), *range(8, 36), 7],
        [*range(3), 15, *range(4, 15), 3, *range(16, 36)],
        [*range(24, 36), *range(12, 24), *range(12)],
        [*range(10), *range(22, 36)],
    ],
    ids=["shuffled", "added late", "swapped", "latest year first", "a year absent"],
)
def test_right_dates_in_an_odd_order_are_only_sorted(saved, rows):
    assert list(bs.read_series(saved(table(MONTHS[rows]))).index) == sorted(MONTHS[rows])


def test_yearly_tables_may_skip_years(saved):
    years = [1990, 2000, *range(2010, 2020), 2021]
    assert list(bs.read_series(saved(table(years))).index.year) == years


def with_cells(code, count, low=10, high=30):
    cells = np.random.default_rng(0).uniform(low, high, 36).round(2).astype(object)
    cells[3 : 3 + count] = code
    return table(MONTHS, cells)


@pytest.mark.parametrize(
    ("code", "count", "low", "high"),
    [
        (-999, 1, -20, 30),
        (-99.99, 3, 0, 500),
        (-9999, 2, 0, 50_000),
        (-9.99, 4, 0, 1),
        (9999.9, 1, 990, 1030),
        (999, 3, 0, 360),
        (-32768, 1, -100, 100),
        (9.96921e36, 1, 0, 1),
    ],
)
def test_a_code_is_read_as_missing(saved, code, count, low, high):
    path = saved(with_cells(code, count, low, high))
    with pytest.warns(bs.ModelWarning, match="rows? 5.* read as missing"):
        assert bs.read_series(path)["y"].isna().sum() == count
    assert bs.read_series(path, missing=code)["y"].isna().sum() == count
    assert (bs.read_series(path, missing="blank")["y"] == code).sum() == count


def test_two_codes_in_a_column(saved):
    text = with_cells(-888, 3).replace("-888", "-999", 1)
    with pytest.warns(bs.ModelWarning, match="read as missing"):
        assert bs.read_series(saved(text))["y"].isna().sum() == 3


def test_a_code_that_the_file_states_needs_no_warning(saved):
    text = "# In 2020-01, -1 marks missing days\n" + with_cells(-1, 2)
    assert bs.read_series(saved(text))["y"].isna().sum() == 2


@pytest.mark.parametrize(("code", "count", "high"), [(999, 1, 30), (-1, 6, 200)])
def test_what_may_be_a_code_stays_and_is_doubted(saved, code, count, high):
    with pytest.warns(bs.ModelWarning, match=f"missing='{code}' if that marks"):
        assert bs.read_series(saved(with_cells(code, count, 0, high)))["y"].notna().all()


@pytest.mark.parametrize(
    ("value", "count", "low", "high"),
    [
        (-999, 1, -900, 900),
        (999, 3, 500, 990),
        (-9.9, 1, 0, 3),
        (-900, 1, 0, 50),
        (99.99, 9, 50, 80),
    ],
)
def test_measurements_that_look_like_codes_stay(saved, value, count, low, high):
    assert bs.read_series(saved(with_cells(value, count, low, high)))["y"].notna().all()
