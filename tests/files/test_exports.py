"""Files in the styles of statistical offices and central banks."""
# ruff: noqa: RUF001

import datetime

import openpyxl
import pandas as pd
import pytest

import bayes_ss as bs

MONTHS = pd.date_range("2018-01", periods=15, freq="MS")
QUARTERS = pd.date_range("2018-01", periods=9, freq="QS")
YEARS = pd.date_range("2001", periods=9, freq="YS")
DAYS = pd.date_range("2023-01-02", periods=7)
WEEKDAYS = ["lunes", "martes", "miércoles", "jueves", "viernes", "sábado", "domingo"]
ROMAN = ["", "I", "II", "III", "IV"]


def released(day):
    return (day + pd.Timedelta(days=400 + day.year % 3 + day.month % 4)).date()


EXPORTS = {
    "two date columns": ("DATE,TIME PERIOD,v", MONTHS, lambda d: f"{d:%Y-%m-%d},{d:%Y%b},"),
    "title, short months": ("Category: All\n\nMonth,v", MONTHS, lambda d: f"{d:%Y-%m},"),
    "title, years": ("Report\nYear,v", YEARS, lambda d: f"{d.year},"),
    "release, month": ("Release date,Period,v", MONTHS, lambda d: f"{released(d)},{d:%Y-%m},"),
    "release, year": ("Year,Published,v", YEARS, lambda d: f"{d.year},{released(d)},"),
    "release alone": ("Release Date,Time,v", MONTHS, lambda d: f"{d:%Y-%m-%d},08:30,"),
    "province": ("Provincia;Periodo;v", YEARS, lambda d: f"28 Madrid;{d.year};"),
    "unnamed parts": (";;v\n;;2020=100", MONTHS, lambda d: f"{d.year};{d:%B};"),
    "decimal date": ("date,decimal date,v", MONTHS, lambda d: f"{d:%Y-%m},{d.year}.{d.month},"),
    "starred years": ("Year,v", YEARS, lambda d: f"{d.year}{'*' * (d.year > 2007)},"),
    "provisional": ("Month,v", MONTHS, lambda d: f"{d:%b %Y}{' (p)' * (d.year > 2018)},"),
    "year once": ("Period,v", MONTHS, lambda d: f"{d.year} " * (d.month == 1) + f"{d:%b},"),
    "year above": ("Period,v", MONTHS, lambda d: f"{d.year},\n" * (d.month == 1) + f"{d:%B},"),
    "Spanish ordinals": ("Periodo;v", QUARTERS, lambda d: f"{d.quarter}º trimestre {d.year};"),
    "Roman quarters": ("Periodo;v", QUARTERS, lambda d: f"{d.year}T{ROMAN[d.quarter]};"),
    "Russian ordinals": ("Период;v", QUARTERS, lambda d: f"{d.quarter}-й квартал {d.year};"),
    "weekdays": ("Fecha;v", DAYS, lambda d: f"{WEEKDAYS[d.weekday()]}, {d.day} de enero de 2023;"),
    "Dutch quarters": ("Perioden;v", QUARTERS, lambda d: f"{d.year}KW0{d.quarter};"),
    "Dutch months": ("Perioden;v", MONTHS, lambda d: f"{d.year}MM{d:%m};"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_as_the_clean_file(saved, name):
    header, dates, start = EXPORTS[name]
    text = "\n".join([header, *(f"{start(day)}{i * i % 11}" for i, day in enumerate(dates))])
    frame = bs.read_series(saved(text, encoding="cp1251" if "Russian" in name else "cp1252"))
    assert frame.to_dict() == {"v": {day: i * i % 11 for i, day in enumerate(dates)}}


def test_a_year_is_not_carried_past_december(saved):
    with pytest.raises(bs.DataError, match="'Dec', which is not a date"):
        bs.read_series(saved("Period,v\n2019 Nov,1\nDec,2\nJan,3\nFeb,4\n"))


def test_a_late_row_after_a_blank_is_not_lost_in_silence(saved):
    with pytest.warns(bs.ModelWarning, match="Row 6, which starts 'Apr 2020 est'"):
        bs.read_series(saved("month,v\nJan 2020,1\nFeb 2020,2\nMar 2020,3\n\nApr 2020 est,4\n"))


def test_a_trailing_comma_in_the_header_does_not_hide_a_split_number(saved):
    with pytest.raises(bs.DataError, match="Row 3 has 3 cells, but the header has 2"):
        bs.read_series(saved("date,v,\n2020-01-01,990\n2020-01-02,1,200\n2020-01-03,980\n"))


def test_a_russian_unit_alone(saved):
    assert list(bs.read_series(saved("year;руб.\n2019;1\n2020;3", encoding="cp1251"))) == ["руб."]


def workbook(path, dates, values):
    book = openpyxl.Workbook()
    for row in [("date", "v"), *zip(dates, values, strict=True)]:
        book.active.append(row)
    book.save(path)
    return path


def test_times_that_were_filled_down(tmp_path):
    hours = pd.date_range("2020", periods=9, freq="h")
    slipped = [hour - datetime.timedelta(milliseconds=i) for i, hour in enumerate(hours)]
    assert list(bs.read_series(workbook(tmp_path / "a.xlsx", slipped, range(9))).index) == [*hours]


def test_numbers_that_a_spreadsheet_half_converted(tmp_path):
    path = workbook(tmp_path / "a.xlsx", YEARS, ["1,23", 1234, 1241] * 3)
    with pytest.warns(bs.ModelWarning, match="did not mistake the decimal mark"):
        bs.read_series(path)


def test_years_below_unnamed_months_are_reported(saved):
    months = [f"{day:%Y%m},1.5,2.5" for day in pd.date_range("2018", periods=24, freq="MS")]
    rows = [",v,w", *months, "", "Annual: January-December", ",v,w", "2018,18,9", "2019,18,9"]
    for delimiter in ", ":
        path = saved("\n".join(rows).replace(",", delimiter))
        with pytest.warns(bs.ModelWarning, match="24 monthly rows are read, and 2 yearly"):
            assert bs.read_series(path)["v"].tolist() == [1.5] * 24
        assert bs.read_series(path, frequency="year")["v"].tolist() == [18, 18]


def test_the_dates_may_be_named_in_a_row_of_their_own(saved):
    text = "Price,Close,Open\nTicker,A,A\nDate,,\n2020-01-02,1,2\n2020-01-03,3,4\n"
    assert list(bs.read_series(saved(text), date_column="Date")) == ["Close", "Open"]
