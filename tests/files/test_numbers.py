"""Numbers as people write them, and cells that are none."""
# ruff: noqa: RUF001

import numpy as np
import pytest

import bayes_ss as bs


@pytest.fixture
def read(saved):
    def values(cells, delimiter=";", **options):
        rows = [f'2020-{i:02}{delimiter}"{cell}"' for i, cell in enumerate(cells, 1)]
        return bs.read_series(saved("\n".join([f"date{delimiter}y", *rows])), **options)[
            "y"
        ].tolist()

    return values


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "cells",
    [
        ["1234.5", "-7", "1e3"],
        ["1,234.50", "-7", "1,000"],
        ["1.234,5", "-7", "1.000"],
        ["1\xa0234,5", "\u22127", "1\u202f000"],
        ["1'234.5", "7-", "1'000"],
        ["$1,234.50", "($7.00)", "$ 1,000"],
        ["US$1,234.50", "-US$7", "1000"],
        ["1.234,50 €", "-7,00 €", "1.000 €"],
        ["1 234,5 руб.", "-7 руб.", "1 000 руб."],
        ["1234,5%", "-7 %", "+1000%"],
        ["1234.5 kg", "-7 kg", "\uff11\uff10\uff10\uff10 kg"],
    ],
    ids=lambda cells: cells[0],
)
def test_written_forms(read, cells, delimiter):
    assert read(cells, delimiter) == [1234.5, -7, 1000]


def test_indian_groups(read):
    assert read(["₹12,34,567", "₹1,234"]) == [1234567, 1234]


@pytest.mark.parametrize("mark", ["", "NA", "-", "#N/A", ".", "..", "n/a", "NaN", "—", ":", "#Н/Д"])
def test_missing_marks(read, mark):
    np.testing.assert_equal(read([mark, "2,5", mark, "4", mark]), [np.nan, 2.5, np.nan, 4, np.nan])


@pytest.mark.parametrize("row", [0, 2, 4])
@pytest.mark.parametrize(
    "cell",
    [
        "abc",
        "#DIV/0!",
        "12O",
        "<5",
        "inf",
        "1e999",
        "1.2.3",
        "12 5",
        "3?",
        "10²",
        "5k",
        "1.2b",
        "1_0",
        "3-4",
    ],
)
def test_a_cell_that_is_no_number_is_reported_with_its_row(read, cell, row):
    cells = ["1.5", "2", "3", "4", "5"]
    cells[row] = cell
    with pytest.raises(bs.DataError, match=f"Row {row + 2} of column 'y' holds"):
        read(cells)


@pytest.mark.parametrize("row", [0, 2])
@pytest.mark.parametrize("flag", ["*", " **", "†", " p", "r", " (e)", " [P]", " [note 3]", " ep"])
def test_a_footnote_mark_is_ignored_with_a_warning(read, flag, row):
    cells = ["14,1", "-14,2", "1.014,3"]
    cells[row] += flag
    with pytest.warns(bs.ModelWarning, match=f"Row {row + 2} .* footnote"):
        assert read(cells) == [14.1, -14.2, 1014.3]


def test_more_missing_marks(read):
    found = read(["1", "#DIV/0!", "-999.0", "4"], missing=["#div/0!", -999])
    np.testing.assert_equal(found, [1, np.nan, np.nan, 4])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2.5", "3,5"], "Row 4 .* decimal mark is '.'"),
        (["$1", "$2", "€3"], "Row 4 .* another unit"),
        (["£1.20", "£1.10", "95p"], "Row 4 .* another unit"),
        (["5%", "6%", "0.07"], "Row 4 .* no unit"),
        (["1.2M", "1.3M", "900kg"], "Row 4 .* another unit"),
        (["1.25", "1.5", "1,375", "1.75", "2.5"], "Row 4 .* far above"),
    ],
)
def test_a_column_must_be_written_in_one_way(read, cells, message):
    with pytest.raises(bs.DataError, match=message):
        read(cells)


@pytest.mark.parametrize(
    ("cells", "delimiter", "point", "comma"),
    [
        (["1.234", "2.500"], ";", [1.234, 2.5], [1234, 2500]),
        (["1,234", "2,500"], "\t", [1234, 2500], [1.234, 2.5]),
        (["987", "1.012"], ",", [987, 1.012], [987, 1012]),
        (["987", "1,012"], ";", [987, 1012], [987, 1.012]),
    ],
)
def test_a_true_ambiguity_names_its_option(read, cells, delimiter, point, comma):
    with pytest.raises(bs.DataError, match=r"may mean .*decimal='\.'.*decimal=','"):
        read(cells, delimiter)
    assert read(cells, delimiter, decimal=".") == point
    assert read(cells, delimiter, decimal=",") == comma


def test_the_separator_suggests_the_decimal_mark(read):
    assert read(["1.234", "2.500"], ",") == [1.234, 2.5]
    assert read(["987", "1,012"], ",") == read(["987", "1.012"], ";") == [987, 1012]
    with pytest.warns(bs.ModelWarning, match=r"read as 1\.234"):
        assert read(["1,234", "2,500"], ";") == [1.234, 2.5]


def test_other_columns_settle_the_decimal_mark(saved):
    frame = bs.read_series(saved("date;a;b\n2020-01;1.234;0,5\n2020-02;2.500;0,25"))
    assert frame["a"].tolist() == [1234, 2500]


def test_columns_of_text_are_left_out_and_doubtful_ones_reported(saved):
    path = saved("date,a,note,b\n2020-01,1,fine,<5\n2020-02,2,late,<5\n2020-03,3,,7")
    with pytest.warns(bs.ModelWarning, match="'b' was left out. Row 2"):
        assert list(bs.read_series(path)) == ["a"]
    assert list(bs.read_series(path, "a")) == ["a"]
    with pytest.raises(bs.DataError, match="Row 2 of column 'note'"):
        bs.read_series(path, "note")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["950.10M", "1.25B", "-", "12.5K"], [9.501e8, 1.25e9, np.nan, 12_500]),
        (["$950m", "$1.2bn", "$1.1T"], [9.5e8, 1.2e9, 1.1e12]),
        (["950", "1.2k", "3k"], [950, 1200, 3000]),
        (["950,5 Mio. €", "1,25 Mrd. €"], [9.505e8, 1.25e9]),
        (["280.5 K", "281 K"], [280.5, 281]),
    ],
)
def test_scales_count_where_a_column_mixes_them(read, cells, expected):
    np.testing.assert_equal(read(cells), expected)
