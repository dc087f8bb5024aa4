"""Downloads in the styles of publishers: dates across, stacked or in parts, prose and panels."""

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs

MONTHS = pd.date_range("2019", periods=24, freq="MS")
QUARTERS = pd.date_range("2019", periods=8, freq="QS")
YEARS = pd.date_range("2001", periods=12, freq="YS")
DAYS = pd.date_range("2020-12-01", periods=70)
HALF_HOURS = pd.date_range("2020-12-31", periods=100, freq="30min")


def values(index):
    return [100.5 + i * i % 11 for i in range(len(index))]


def joined(cells, delimiter=","):
    return delimiter.join(map(str, cells))


def across(corner, index, form, labels, delimiter=",", flag=""):
    """The series is the first row. The others are twice as large."""
    dates = [form(day) if callable(form) else day.strftime(form) for day in index]
    rows = [
        joined([label, *(f"{(2 if i else 1) * v}{flag}" for v in values(index))], delimiter)
        for i, label in enumerate(labels)
    ]
    return "\n".join([joined([corner, *dates], delimiter), *rows])


def down(header, index, form):
    rows = (day.strftime(form).format(v) for day, v in zip(index, values(index), strict=True))
    return "\n".join([header, *rows])


POWER = "-BEGIN HEADER-\nDates (month/day/year): 12/01/2020 through 02/08/2021\n-END HEADER-\n"
DETAILS = '"";A.M;A.M_FLAGS\n"";A rate;\nDezimalstellen;4;\nEinheit;USD;\nDimension;Eins;'
PROSE = (
    "# A station.\n# Missing days are marked by a minus\n#\n#  decimal  monthly\n#  date average"
)
STYLES = {
    "World Bank": (
        '"Data Source","WDI",\n\n"Last Updated Date","2024-06-28",\n\n'
        + across(
            "Country Name,Code,Indicator", YEARS, "%Y", ["Chad,TCD,GDP", '"Korea, Rep.",KOR,GDP']
        ),
        YEARS,
        ["Chad", "Korea, Rep."],
    ),
    "DataBank": (
        across("Series,Country", YEARS, "%Y [YR%Y]", ["GDP,Chad", "GDP,Mali", "Debt,Chad"])
        + "\n,,\nLast Updated: 06/28/2024,,",
        YEARS,
        ["GDP, Chad", "GDP, Mali", "Debt, Chad"],
    ),
    "Johns Hopkins": (
        across(
            "Province,Country,Lat", DAYS, "%m/%d/%y", [",Peru,9.1", ",Fiji,17.7", "Rotuma,Fiji,12"]
        ),
        DAYS,
        ["Peru", "Fiji", "Rotuma, Fiji"],
    ),
    "Eurostat": (
        across("freq,geo\\TIME_PERIOD", MONTHS, "%Y-%m ", ["M,AT", "M,BE"], "\t", " p"),
        MONTHS,
        ["AT", "BE"],
    ),
    "Zillow": (
        across("Id,Region", MONTHS, "%Y-%m-%d", ["394,Rye", "395,Ely"]),
        MONTHS,
        ["Rye", "Ely"],
    ),
    "months after a space": (across("Shop", MONTHS, "%Y %m", ["a"]), MONTHS, ["a"]),
    "months after a point": (across("Shop", MONTHS, "%Y.%m", ["a"]), MONTHS, ["a"]),
    "numbered months under years": (
        ",2019" + "," * 12 + "2020\n" + across("Shop", MONTHS, lambda d: d.month, ["a"]),
        MONTHS,
        ["a"],
    ),
    "spans of time": (
        down("MTU,MW", HALF_HOURS, "%d.%m.%Y %R - %d.%m.%Y %R,{}"),
        HALF_HOURS,
        ["MW"],
    ),
    "EIA": (down("MSN,YYYYMM,Value", MONTHS, "CLP,%Y%m,{}"), MONTHS, ["Value"]),
    "prose with the word data": (
        down("Sunshine data are from a sensor in the garden\nyyyy mm sun", MONTHS, "%Y %m {}"),
        MONTHS,
        ["sun"],
    ),
    "BEA": (
        "Line,,2019,,,,2020,,,\n" + across(",", QUARTERS, lambda d: f"Q{d.quarter}", ["1,GDP"]),
        QUARTERS,
        ["GDP"],
    ),
    "shops that look like years": (
        across("Shop", MONTHS, "%Y-%m", ["1043", "2210"]),
        MONTHS,
        ["1043", "2210"],
    ),
    "a row of dashes": (across("Shop", YEARS, "%Y", ["a"]) + "\n" + ",-" * 12, YEARS, ["a"]),
    "three dates in a row": (
        down("shop,date,from,to,v", DAYS, "a,%F,2030-01-01,2031-01-01,{}"),
        DAYS,
        ["v"],
    ),
    "years with a comma": (
        down("", MONTHS, "%Y;%m;{}").replace("\n2", "\n2,"),
        MONTHS,
        ["column 3"],
    ),
    "months down": (
        "Month,2019,2020,2021\n"
        + "\n".join(f"{MONTHS[i]:%b},{joined(values(MONTHS)[i::12])}," for i in range(12)),
        MONTHS,
        ["value"],
    ),
    "years down and across": (
        down("year,2019,2020,2021", YEARS, "%Y,{},1,2"),
        YEARS,
        ["2019", "2020", "2021"],
    ),
    "NASA, day of year": (down(POWER + "YEAR,DOY,T2M", DAYS, "%Y,%j,{}"), DAYS, ["T2M"]),
    "NASA, short names": (down(POWER + "YEAR,MO,DY,T2M", DAYS, "%Y,%m,%d,{}"), DAYS, ["T2M"]),
    "day beyond 31": (down("Day,Year,flow", DAYS, "%j,%Y,{}"), DAYS, ["flow"]),
    "ordinal dates": (down("date,flow", DAYS, "%Y-%j,{}"), DAYS, ["flow"]),
    "packed ordinal dates": (down("date,flow", DAYS, "%Y%j,{}"), DAYS, ["flow"]),
    "buoy": (
        down("#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s", HALF_HOURS, "%Y %m %d %H %M {}"),
        HALF_HOURS,
        ["WSPD"],
    ),
    "Met Office": (
        down("Oxford\nLat 51.7 Lon -1.2, 63 metres above sea\nyyyy mm tmax", MONTHS, "%Y %m {}"),
        MONTHS,
        ["tmax"],
    ),
    "USGS": (
        down("# A gauge\nsite\tdatetime\tflow\n5s\t20d\t14n", DAYS, "A\t%F\t{}"),
        DAYS,
        ["flow"],
    ),
    "prose in comments": (down(PROSE, MONTHS, " %Y  %m  {}"), MONTHS, ["column 3"]),
    "a comment with a comma": (
        down("# Source: NOAA, Boulder", MONTHS, "%F,{}"),
        MONTHS,
        ["column 2"],
    ),
    "a comment above names": (down("# By date, time, user\nday,v", DAYS, "%F,{}"), DAYS, ["v"]),
    "no header": (down("", DAYS, "%Y;%m;%d;{}"), DAYS, ["column 4"]),
    "Bundesbank": (down(DETAILS, MONTHS, "%Y-%m;{};"), MONTHS, ["A.M", "A.M_FLAGS"]),
    "Bundesbank, yearly": (down(DETAILS, YEARS, "%Y;{};"), YEARS, ["A.M", "A.M_FLAGS"]),
    "details below a name": (
        down("Series,Exports\nUnit,t\nSource,Customs", MONTHS, "%F,{}"),
        MONTHS,
        ["Exports"],
    ),
}


@pytest.mark.parametrize("style", STYLES)
def test_a_style_gives_its_series(saved, style):
    text, index, names = STYLES[style]
    frame = bs.read_series(saved(text))
    assert list(frame) == names
    assert frame[names[0]].dropna().to_dict() == dict(zip(index, values(index), strict=True))


def test_an_unnamed_decimal_date_is_no_series(saved):
    rows = [f"{d.year};{d.month};{d.year + (d.month - 0.5) / 12:.3f};{d.day}" for d in MONTHS]
    assert list(bs.read_series(saved("\n".join(rows)))) == ["column 4"]


def test_labels_may_follow_the_dates(saved):
    frame = bs.read_series(saved("2020,2019,2018,shop\n1500,1700,1600,a\n1800,1100,1900,b"))
    assert frame.to_dict("list") == {"a": [1600, 1700, 1500], "b": [1900, 1100, 1800]}


def test_a_wrong_cell_across_is_reported_with_its_row(saved):
    with pytest.raises(bs.DataError, match="Row 3 of column 'b' holds 'x'"):
        bs.read_series(saved("name,2017,2018,2019,2020\na,1,2,3,4\nb,1,x,3,4"))


def test_dates_across_in_typed_files(tmp_path):
    wide = pd.DataFrame([values(MONTHS)], pd.Index(["north"], name="shop"), MONTHS)
    wide.to_excel(tmp_path / "a.xlsx")
    wide.rename(columns=lambda day: f"{day:%Y-%m}").to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        assert bs.read_series(tmp_path / name)["north"].to_dict() == wide.loc["north"].to_dict()


STACKED = {
    "ONS": ('"Title","v"\n"Unit","%"', "{}", "{} Q{}", lambda d: f"{d:%Y %b}".upper()),
    "BLS": ("year,period,v", "{},M13", "{},Q0{}", lambda d: f"{d:%Y,M%m}"),
    "Statistics Netherlands": ("Perioden,v", "{}JJ00", "{}KW0{}", lambda d: f"{d:%YMM%m}"),
}


@pytest.mark.parametrize("style", STACKED)
def test_stacked_frequencies(saved, style):
    header, year, quarter, month = STACKED[style]
    rows = [f"{year.format(day.year)},1" for day in MONTHS[::12]]
    rows += [f"{quarter.format(day.year, day.quarter)},4" for day in QUARTERS]
    rows += [f"{month(day)},12" for day in MONTHS]
    path = saved("\n".join([header, *rows]))
    with pytest.warns(bs.ModelWarning, match="24 monthly rows are read.*frequency='quarter'"):
        assert bs.read_series(path)["v"].to_dict() == dict.fromkeys(MONTHS, 12)
    assert bs.read_series(path, frequency="quarter")["v"].to_dict() == dict.fromkeys(QUARTERS, 4)
    assert bs.read_series(path, frequency="year")["v"].to_dict() == dict.fromkeys(MONTHS[::12], 1)
    with pytest.raises(bs.DataError, match="No row holds a week"):
        bs.read_series(path, frequency="week")


@pytest.mark.parametrize(
    ("header", "keys", "ids"),
    [
        ("Store", ["1", "2", "3"], "Store"),
        ("Store,Dept", ["1,1", "1,2", "2,1"], "Store,Dept"),
        ("Unit,Group,Kind", ["kg,A,x", "kg,A,y", "kg,B,x"], "Group,Kind"),
        ("Number,Entity,Code", ["1,Asia,", "2,Chad,TCD", "3,Europe,"], "Entity"),
        ("Country,Region", ["A,", "A,North", "B,"], "Country,Region"),
    ],
)
@pytest.mark.parametrize("form", ["%Y-%m", "%Y%m"])
def test_a_panel_is_told_which_ids_would_serve(saved, header, keys, ids, form):
    counts = iter(np.random.default_rng(0).poisson(5, 100))
    rows = [f"{key},{day:{form}},{next(counts)}" for key in keys for day in MONTHS]
    with pytest.raises(bs.DataError, match=f"--id-column '{ids}'"):
        bs.read_series(saved("\n".join([f"{header},when,sold", *rows])))


def test_one_repeated_row_is_no_panel(saved):
    with pytest.raises(bs.DataError, match="Keep one row for each date"):
        bs.read_series(saved(down("date,v", MONTHS, "%F,{}") + "\n2020-12-01,7"))


def test_blank_weekends_are_left_out(saved):
    y = pd.Series(values(DAYS), DAYS, name="v").where(DAYS.day_of_week < 5)
    y["2020-12-25"] = np.nan
    frame = bs.read_series(saved(y.to_csv(na_rep=".")))
    assert list(frame.index) == list(pd.bdate_range(DAYS[0], DAYS[-1]))
    y["2021-01-09"] = 1
    assert len(bs.read_series(saved(y.to_csv()))) == len(DAYS)
