"""Every way to write a column of dates gives the same index, or an error that settles it."""
# ruff: noqa: RUF001

import pandas as pd
import pytest

import bayes_ss as bs

MONTHS = pd.date_range("1998-11-01", periods=30, freq="MS")
QUARTERS = pd.date_range("1998-04-01", periods=14, freq="QS")
YEARS = pd.date_range("1871-01-01", periods=100, freq="YS")
DAYS = pd.date_range("2019-12-20", periods=60)
WORKDAYS = pd.bdate_range("2008-01-03", periods=7)
WEEKS = pd.date_range("2019-11-04", periods=70, freq="7D")
HOURS = pd.date_range("2020-02-28", periods=80, freq="h")
SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sept", "oct", "nov", "dic"]
RUSSIAN = [
    "Январь",
    "Февраль",
    "Март",
    "Апрель",
    "Май",
    "Июнь",
    "Июль",
    "Август",
    "Сентябрь",
    "Октябрь",
    "Ноябрь",
    "Декабрь",
]


def serial(day):
    return (day - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


FORMS = [
    *[(MONTHS, form) for form in ("%Y-%m", "%b %Y", "%B %Y", "%YM%m", "%Y %b", "%m/%Y", "%Y%m")],
    *[(MONTHS, form) for form in ("%b-%y", "%y-%b", "%Y.%m", "%m.%Y", "%Y/%m", "%Y-M%m", "%b%Y")],
    *[(MONTHS, form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%Y")],
    *[(DAYS, form) for form in ("%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y")],
    *[(DAYS, form) for form in ("%d.%m.%y", "%y-%m-%d", "%A, %d %B %Y", "%d%b%Y", "%Y年%m月%d日")],
    *[(HOURS, form) for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M")],
    *[(WORKDAYS, form) for form in ("%d/%m/%Y", "%m/%d/%Y")],
    *[(WEEKS, form) for form in ("%G-W%V", "%G%V", "%G-%V")],
    *[(YEARS, form) for form in ("%Y", "%Y.0", "FY%Y", "%d/%m/%Y")],
    (YEARS, lambda day: f"{day.year}/{(day.year + 1) % 100:02}"),
    (MONTHS, lambda day: f"{SPANISH[day.month - 1]}-{day:%y}"),
    (MONTHS, lambda day: f"{RUSSIAN[day.month - 1]} {day.year} г."),
    (MONTHS, lambda day: f"{day.year + (day.month - 1) / 12:.3f}"),
    (MONTHS, lambda day: f"{day.year}M{day.month}"),
    (MONTHS, lambda day: f"{day.month}/{day:%y}"),
    (MONTHS, "%y-%m"),
    (QUARTERS, "%m/%y"),
    (MONTHS, lambda day: f"{day:%b}-{day + pd.DateOffset(months=2):%b %Y}"),
    (QUARTERS, lambda day: f"{day:%Y %B} to {day + pd.DateOffset(months=2):%B}"),
    *[(WEEKS, form) for form in ("w/c %d/%m/%Y", "Week ending %d %b %Y")],
    (QUARTERS, lambda day: f"{day.quarter}/{day:%y}"),
    (pd.date_range("1995", "2008", freq="YS"), lambda day: f"{day:%y}/{(day.year + 1) % 100:02}"),
    (pd.date_range("2014", "2022", freq="YS"), lambda day: f"{day.year}/{day.year - 1999}"),
    (QUARTERS, lambda day: f"{day.year}Q{day.quarter}"),
    (QUARTERS, lambda day: f"Q{day.quarter} {day.year}"),
    (QUARTERS, lambda day: f"{day.quarter}Q{day:%y}"),
    (QUARTERS, lambda day: f"{day.year}:{day.quarter}"),
    (QUARTERS, lambda day: f"{day.year}.{day.quarter}"),
    (QUARTERS, lambda day: f"{day.year}{day.quarter}"),
    (QUARTERS, lambda day: f"{day.year + (day.quarter - 1) / 4}"),
    (QUARTERS, lambda day: f"{['I', 'II', 'III', 'IV'][day.quarter - 1]} кв. {day.year}"),
    *[(index, lambda day: f"{serial(day):.0f}") for index in (MONTHS, DAYS, YEARS)],
    (HOURS, lambda day: f"{serial(day):.5f}"),
    (HOURS, lambda day: f"{day.timestamp():.0f}"),
]


def table(dates, name="date"):
    return "\n".join([f"{name};y", *(f"{date};{i}" for i, date in enumerate(dates))])


def texts(index, form):
    return [form(day) if callable(form) else day.strftime(form) for day in index]


@pytest.mark.parametrize(("index", "form"), FORMS, ids=[texts(i[:1], f)[0] for i, f in FORMS])
def test_forms_in_either_direction(saved, index, form):
    for step in (1, -1):
        frame = bs.read_series(saved(table(texts(index[::step], form))))
        assert list(frame.index) == list(index)
        assert frame["y"].tolist() == list(range(len(index)))[::step]


@pytest.mark.parametrize("form", ["%Y%m", "%b %Y", "%m/%y", lambda day: f"{serial(day):.0f}"])
def test_dates_need_no_telling_name(saved, form):
    assert list(bs.read_series(saved(table(texts(MONTHS, form), "when"))).index) == list(MONTHS)


@pytest.mark.parametrize("form", ["%m/%d", "%d/%m"])
@pytest.mark.parametrize("days", [DAYS, DAYS[12:24], WEEKS[:40]], ids=["60", "12", "weeks"])
def test_days_with_no_year_do_not_pass_for_months(saved, days, form):
    with pytest.raises(bs.DataError, match="date_format"):
        bs.read_series(saved(table(texts(days, form))))


@pytest.mark.parametrize(
    ("form", "name"),
    [("20{}/{} Q{}", "date"), ("Q{2} FY{0}-{1}", ""), ("20{}/{};Q{}", "Financial year;Quarter")],
)
def test_the_quarters_of_a_fiscal_year(saved, form, name):
    dates = [form.format(year, year + 1, part) for year in (18, 19) for part in (1, 2, 3, 4)]
    path = saved(table(dates, name))
    with pytest.warns(bs.ModelWarning, match="begins in April 2018.*year_start=7"):
        assert bs.read_series(path, "y").index[-1] == pd.Timestamp("2020-01")
    frame = bs.read_series(path, year_start=7)
    assert list(frame.index) == list(pd.date_range("2018-07", periods=8, freq="QS"))
    assert frame["y"].tolist() == list(range(8))


@pytest.mark.parametrize(
    "text",
    [
        "Year;Q1;Q2;Q3;Q4\n2018/19;0;1;2;3\n2019/20;4;5;6;7",
        table(f"FY{year} Q{part}" for year in (19, 20) for part in (1, 2, 3, 4)),
    ],
    ids=["across", "named for its end"],
)
def test_year_start_serves_other_forms(saved, text):
    frame = bs.read_series(saved(text), year_start=10)
    assert list(frame.index) == list(pd.date_range("2018-10", periods=8, freq="QS"))
    assert frame.iloc[:, 0].tolist() == list(range(8))


def test_fiscal_years_among_their_quarters_are_left_out(saved):
    parts = (" Q1", " Q2", " Q3", " Q4", "")
    dates = [f"20{year}/{year + 1}{part}" for year in range(10, 24) for part in parts]
    with pytest.warns(bs.ModelWarning, match="56 quarterly rows are read, and 14 yearly"):
        assert len(bs.read_series(saved(table(dates)), year_start=4)) == 56


def test_short_years_stay_in_the_past(saved, air):
    assert list(bs.read_series(saved(table(texts(air.index, "%b-%y")))).index) == list(air.index)


@pytest.mark.parametrize(
    ("dates", "day_first", "month_first"),
    [
        ([f"01/{month:02}/2020" for month in range(1, 13)], "2020-12-01", "2020-01-12"),
        ([f"01/07/{year}" for year in range(2001, 2021)], "2020-07-01", "2020-01-07"),
    ],
)
def test_a_true_ambiguity_names_its_option(saved, dates, day_first, month_first):
    path = saved(table(dates))
    with pytest.raises(bs.DataError, match=r"may be .* date_order='dmy'.*date_order='mdy'"):
        bs.read_series(path)
    assert bs.read_series(path, date_order="dmy").index[-1] == pd.Timestamp(day_first)
    assert bs.read_series(path, date_order="mdy").index[-1] == pd.Timestamp(month_first)


@pytest.mark.parametrize("row", [0, 7, 29])
@pytest.mark.parametrize(
    ("form", "wrong"),
    [
        ("%Y-%m-%d", "2001-02-30"),
        ("%Y-%m-%d", "2001-2-"),
        ("%Y-%m-%d", ""),
        ("%Y-%m-%d", "20001-02-01"),
        ("%Y-%m", "2001-13"),
        ("%Y-%m", "1990"),
        ("%b %Y", "Jnuary 2001"),
        ("%d/%m/%Y", "01/13/2001"),
        ("%Y%m", "200113"),
    ],
)
def test_a_wrong_date_is_reported_with_its_row(saved, row, form, wrong):
    dates = texts(MONTHS, form)
    dates[row] = wrong
    with pytest.raises(bs.DataError, match=f"Row {row + 2} "):
        bs.read_series(saved(table(dates)))


def test_days_without_a_year_are_not_taken_for_years(saved):
    with pytest.raises(bs.DataError, match="may lack its year"):
        bs.read_series(saved(table(texts(DAYS, "%d-%b"))))


def test_an_unknown_form_asks_for_its_format(saved):
    path = saved(table(texts(DAYS, "%j of %Y")))
    with pytest.raises(bs.DataError, match="date_format="):
        bs.read_series(path)
    assert list(bs.read_series(path, date_format="%j of %Y").index) == list(DAYS)


@pytest.mark.parametrize(
    ("index", "names", "form"),
    [
        (MONTHS, "Year;Month", "%Y;%m"),
        (MONTHS, "Month;Year", "%B;%Y"),
        (MONTHS, "Year;Period", "%Y;M%m"),
        (MONTHS, "Año;Mes", lambda d: f"{d.year if d.month in (1, 11) else ''};{d.month}"),
        (QUARTERS, "year;quarter", lambda day: f"{day.year};Q{day.quarter}"),
        (DAYS, "day;month;year", "%d;%m;%Y"),
        (HOURS, "Date;Time", "%d/%m/%Y;%H:%M"),
        (HOURS, "year;month;day;hour", "%Y;%m;%d;%H"),
    ],
)
def test_dates_in_several_columns(saved, index, names, form):
    frame = bs.read_series(saved(table(texts(index, form), names)))
    assert (list(frame.index), list(frame)) == (list(index), ["y"])


def test_years_by_months_are_one_series(saved):
    rows = [[year, *range(12 * i, 12 * i + 12), 99] for i, year in enumerate((2019, 2020))]
    lines = [";".join(map(str, row)) for row in [["Año", *SPANISH, "Total"], *rows]]
    found = bs.read_series(saved("\n".join(lines)))["value"]
    months = pd.date_range("2019", periods=24, freq="MS")
    assert found.to_dict() == dict(zip(months, range(24), strict=True))


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%Y"])
def test_unknown_packed_dates_are_not_taken_for_steps(saved, form):
    path = saved(table(texts(MONTHS, form)))
    with pytest.raises(bs.DataError, match="date_format="):
        bs.read_series(path)
    assert list(bs.read_series(path, date_format=form).index) == list(MONTHS)


def test_a_mistyped_year_is_doubted(saved):
    with pytest.warns(bs.ModelWarning, match="Row 32 is dated 2200-05-01"):
        bs.read_series(saved(table([*texts(MONTHS, "%Y-%m"), "2200-05"])))


def test_offsets_that_change_with_daylight_saving(saved):
    index = pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Madrid")
    assert list(bs.read_series(saved(table(map(str, index)))).index) == list(index)


def test_repeated_dates_name_their_rows_and_the_group(saved):
    rows = [f"2020-0{month},{shop},{month}" for shop in "ab" for month in (1, 2, 3)]
    with pytest.raises(bs.DataError, match=r"Rows 2 and 5 have the same date.* one 'shop'"):
        bs.read_series(saved("\n".join(["date,shop,y", *rows])))


def test_values_that_look_like_years_are_not_dates(saved):
    with pytest.warns(bs.ModelWarning, match="No dates"):
        frame = bs.read_series(saved("drivers,front\n1687,867\n1508,825\n1507,806\n1885,814"))
    assert frame["drivers"].to_dict() == {1: 1687, 2: 1508, 3: 1507, 4: 1885}


def test_a_blank_in_a_lone_column_keeps_its_place(saved):
    with pytest.warns(bs.ModelWarning, match="No dates"):
        frame = bs.read_series(saved("y\n1.5\n\n2.5\nNA\n4"))
    assert frame["y"].dropna().to_dict() == {1: 1.5, 3: 2.5, 5: 4}


def test_a_count_of_steps_is_kept(saved):
    assert list(bs.read_series(saved(table(range(1, 2500), "t"))).index) == list(range(1, 2500))
