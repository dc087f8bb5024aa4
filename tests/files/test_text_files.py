"""Text files: encodings, separators, and what surrounds the table."""
# ruff: noqa: RUF001

import gzip
import zipfile

import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.reading import grid

HEADER = "date,sales,price\n"
BODY = "2020-01-01,1200,1.5\n2020-02-01,1350,2.25\n2020-03-01,990,3\n2020-04-01,1010,4.5\n"
CLEAN = HEADER + BODY
ROWS = BODY.splitlines(keepends=True)
EXPECTED = pd.DataFrame(
    {"sales": [1200.0, 1350, 990, 1010], "price": [1.5, 2.25, 3, 4.5]},
    pd.DatetimeIndex([row[:10] for row in ROWS], name="date").as_unit("us"),
)


def each_line(change):
    return "".join(change(i, line) + "\n" for i, line in enumerate(CLEAN.splitlines()))


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{f"by {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", "   ", " , ")},
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "whole rows quoted": each_line(lambda i, line: f'"{line}"'),
    "trailing separators": each_line(lambda i, line: line + ",,"),
    "empty first column": each_line(lambda i, line: "," + line),
    "pandas index": each_line(lambda i, line: f"{i - 1 if i else ''},{line}"),
    "r row names": each_line(lambda i, line: f'"{i}",' * (i > 0) + line),
    "unnamed dates": CLEAN.removeprefix("date"),
    "title": "Sales, by month; 2020\n\n" + CLEAN,
    "padded title": "Sales,,\n2021-01-05,,\n,,\n" + CLEAN,
    "details": 'Exported,2021-01-05\nRows,4\nUnit,"USD, current",net\n' + CLEAN,
    "comments": "# made by hand\n# " + HEADER + ROWS[0] + "# checked\n" + "".join(ROWS[1:]),
    "units": HEADER + ",(units),USD\n" + BODY,
    "groups": ",Shop,Market\n" + CLEAN,
    "three header rows": "Price,sales,price\nTicker,ABC,ABC\nDate,,\n" + BODY,
    "blank rows": HEADER + "\n" + "\n,,\n".join(ROWS),
    "repeated header": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "notes": CLEAN + "\nSource: ledger, 2021\n1) Provisional\n* 2020 is a leap year, see 3\n",
    "export date": CLEAN + "\n2021-01-05 10:00\n",
    "total": CLEAN + "Total 2020,4550,11.25\n",
    "total on top": HEADER + "Total,4550,11.25\n" + BODY,
    "bare total": CLEAN + ",4550,\n",
    "footnote date": "From,2020-01-01,to\n2021-05-05,4,\n\n" + CLEAN + "\n\n\nEnd\n" + "x\n",
    "titled by metadata": "Title,sales,price\nUnit,m,m\nRelease date,30-09-2020,30-09-2020\n"
    + BODY,
    "kept as text for Excel": HEADER + "".join(f'="{row[:10]}"{row[10:]}' for row in ROWS),
    "constant date beside": each_line(lambda i, line: ("1/2/21," if i else "updated,") + line),
    "spaces and a commented header": "# " + CLEAN.replace(",", "  "),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "text column": each_line(lambda i, line: line + (',"a; b,\nc"' if i else ",note")),
}


@pytest.mark.parametrize("name", SAME)
def test_each_gives_the_clean_result(saved, name):
    pd.testing.assert_frame_equal(bs.read_series(saved(SAME[name])), EXPECTED)


def test_names_match_in_any_case_and_spacing(saved):
    path = saved(" DATE , Sales\xa0,PRICE \n" + BODY)
    assert list(bs.read_series(path)) == ["Sales", "PRICE"]
    found = bs.read_series(path, ["sales", "price"], date_column="Date")
    pd.testing.assert_frame_equal(found, EXPECTED)


@pytest.mark.parametrize(
    ("header", "encoding", "unit"),
    [
        ("Año;Producción", "cp1252", ""),
        ("Año;Señal", "cp1252", " €"),
        ("Fecha;Índice", "cp1252", "\xa0000"),
        ("Mês;Preço", "cp1252", ""),
        ("Jahr;Temperatur °C", "cp1252", ""),
        ("Год;ВВП", "cp1251", ""),
        ("Дата;Продажи", "cp1251", "\xa0000"),
        ("date;Цена", "cp1251", " р."),
        ("Дата;Продажи", "cp866", ""),
        ("Rok;Sprzedaż", "cp1250", ""),
        ("日付;売上", "cp932", ""),
    ],
)
def test_code_pages(saved, header, encoding, unit):
    rows = [f"{1900 + i};{i + 1}{unit}" for i in range(120)]
    frame = bs.read_series(saved("\r\n".join([header, *rows]), encoding=encoding))
    assert (list(frame), len(frame)) == (header.split(";")[1:], 120)


def test_names_from_two_rows_from_numbers_or_from_nowhere(saved):
    assert list(bs.read_series(saved(",North,South\ndate,sales,sales\n" + BODY))) == [
        "North sales",
        "South sales",
    ]
    assert list(bs.read_series(saved("Yields\ndate,3,12\n" + BODY))) == ["3", "12"]
    assert bs.read_series(saved(BODY))["column 2"].tolist() == [1200, 1350, 990, 1010]
    assert bs.read_series(saved("Title\n" + BODY))["column 2"].tolist() == [1200, 1350, 990, 1010]
    assert list(bs.read_series(saved("d,a,b\nd,c,e\n" + BODY), header_row=1)) == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ("name,2017,2018,2019,2020\n", "no rows of data"),
        (CLEAN.replace("1350", "1,350"), "Row 3 has 4 cells, but the header has 3"),
        (CLEAN.replace(".", ","), "Row 2 has 4 cells"),
        (CLEAN.replace("2.25", '2.25,"late'), "Row 3 opens a quotation mark"),
        (CLEAN.replace(ROWS[1], ROWS[1].replace(",", ";")), "Row 3 "),
        (CLEAN.replace(ROWS[3], ROWS[3].replace(",", ";")), "Row 5 "),
        (CLEAN + "\nday,cost,tax\n2020-05-01,1,2\n", "Row 7 "),
        ("date,a,,date,b\n2020-01,1,,2021-01,2\n2020-02,3,,2021-02,4", "'b' has other dates"),
        ("date,a,a\n" + BODY, "2 columns named 'a'"),
        ("<html><table>", "web page"),
        ('[{"date": 1}]', "JSON"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("just some\nwords", "No dates or numbers"),
    ],
)
def test_faults_are_named(saved, content, message):
    with pytest.raises(bs.DataError, match=f"data.csv: .*{message}"):
        bs.read_series(saved(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [(CLEAN + "next,5,6\n", "Row 6, .* left out"), (CLEAN[:-7], "fewer cells than names in row 5")],
)
def test_nothing_is_dropped_in_silence(saved, content, message):
    with pytest.warns(bs.ModelWarning, match=message):
        assert len(bs.read_series(saved(content))) == 4


def test_bad_arguments(saved, tmp_path):
    for path, message in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder")):
        with pytest.raises(bs.DataError, match=message):
            bs.read_series(path)
    with pytest.raises(bs.DataError, match="Did you mean 'sales'"):
        bs.read_series(saved(CLEAN), "sale")
    for option in ("encoding", "decimal", "delimiter", "date_order", "date_format", "header_row"):
        with pytest.raises(bs.ModelError, match=option):
            bs.read_series(saved(CLEAN), **{option: "base64"})


def test_limits_hold_also_for_what_is_packed(saved, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(grid.MOST_BYTES + 1)
    with pytest.raises(bs.DataError, match="limit of 200 MB"):
        bs.read_series(tmp_path / "huge.csv")
    monkeypatch.setattr(grid, "MOST_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", CLEAN * 20)
    for path in (tmp_path / "data.zip", saved(gzip.compress(20 * CLEAN.encode()))):
        with pytest.raises(bs.DataError, match="once unpacked"):
            bs.read_series(path)
    monkeypatch.setattr(grid, "MOST_CELLS", 10)
    with pytest.raises(bs.DataError, match="limit of 10 cells"):
        bs.read_series(saved(CLEAN))


def test_a_stray_byte_in_utf8_is_reported_with_its_row(tmp_path):
    rows = [f"2020-0{month},Köln,{month}.5\n" for month in range(1, 7)]
    path = tmp_path / "mixed.csv"
    path.write_bytes("".join(["date,città,y\n", *rows]).encode() + b"2020-07,K\xf6ln,7.5\n")
    with pytest.raises(bs.DataError, match="Row 8 is not utf-8"):
        bs.read_series(path)
