"""The words that a table is recognised by. They are compared in their ``folded`` form."""
# ruff: noqa: RUF001

import re
from functools import cache

from bayes_ss.reading.grid import Cell, folded, name_key

_LANGUAGES = "es pt fr de it nl ru uk pl cs tr sv da nb"
_ENGLISH_MONTHS = (
    "january february march april may june july august september october november december"
)


def _words(text: str) -> frozenset[str]:
    return frozenset(folded(text).split())


DAY_OF_YEAR = "day of the year"
PARTS = {
    "year": _words("year yr año anio ano année jahr anno jaar rok год рік 年"),
    "quarter": _words("quarter qtr trimestre quartal kwartaal квартал"),
    "month": _words("month mon mes mois monat mese maand miesiąc месяц місяць 月"),
    "week": _words("week semana semaine woche kw settimana неделя"),
    "day": _words("day día jour tag giorno dag день 日"),
    DAY_OF_YEAR: _words("doy yday jday dayofyear julianday ordinalday yearday"),
    "hour": _words("hour hr time hora heure uhrzeit zeit stunde ora час время"),
    "minute": _words("minute minuto минута"),
}
# These have other meanings too, so the cells must bear them out.
SHORT_PARTS = {
    "year": _words("y yy yyyy #yy #yyyy fy"),
    "quarter": _words("q qu period"),
    "month": _words("m mm mo mn mnth mth period"),
    "week": _words("w ww wk period"),
    "day": _words("d dd dy da"),
    DAY_OF_YEAR: _words("ddd jd julian"),
    "hour": _words("h hh hhmm hrmn"),
    "minute": _words("mm mi mn min"),
}
_KIND_OF_YEAR = re.compile(r"^(fiscal|financial|calendar|water|crop|tax|iso|mmwr)(?=year|week)")
_LABELS = _words("id code key no nr sku zip lat latitude lon longitude")
_CALENDAR = _words("weekday dow wday dayofweek dayofmonth weekofyear season fy wochentag")
_NUMBERING = _words("of the fiscal calendar iso number num no nr id index")
_ATTRIBUTES = _words(
    "unit units einheit unidad unidades unité unita eenheid единица multiplier scale dimension "
    "currency decimals dezimalstellen frequency frequenz frecuencia periodicidad source quelle "
    "fuente источник note notes bemerkung comment update updated stand adjustment coverage status"
)
PROSE = _words("the a an is are was were by in for from with this these and at to as")
DATE_NAMES = _words(
    "date dates datetime timestamp ds yyyymm yyyymmdd fecha data datum tarih дата 日付 日期"
)
STEP_NAMES = _words("t step period periodo période index obs observation период")
_RELEASES = _words(
    "release released publication published update updated vintage realtime publicación "
    "actualización публикации обновления"
)
TOTALS = _words(
    "total totals totales subtotal sum average mean avg suma promedio media summe gesamt "
    "insgesamt totale totaal moyenne razem итого итог всего сумма среднее 合計 合计"
)
FILLERS = _words("st nd rd th er of de del г гг год года року р r 年 月 日 년 월 일")
WEEKDAYS = _words(
    "monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs "
    "fri sat sun"
)
SPANS = {
    "quarter": _words("q qtr quarter t trim trimestre quartal k kv кв квартал"),
    "half": _words("h s sem semestre полугодие"),
    "month": _words("m"),
    "week": _words("w wk week kw"),
}
ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


def words_in(cell: Cell) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(cell)) if isinstance(cell, str) else []


def part_named(name: Cell) -> str | None:
    """Which part of a date a column of this name holds."""
    key = _KIND_OF_YEAR.sub("", name_key(name).strip("."))
    return next((part for part, names in PARTS.items() if key in names), None)


def names_calendar(name: Cell) -> bool:
    """Whether a column of this name numbers some part of the calendar, as "Fiscal week" does."""
    words = set(words_in(name)) - _NUMBERING
    return bool(words) and _CALENDAR.union(*PARTS.values()).issuperset(words)


def names_label(name: Cell) -> bool:
    """Whether a column of this name identifies something, as "order_id" and "StoreNo" do."""
    words = words_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))
    is_gas = str(name).endswith("NO")
    return bool(words) and words[-1] in _LABELS and not is_gas


def names_attribute(label: Cell) -> bool:
    """Whether a row with this label says something about the series, such as their unit."""
    words = words_in(label)
    return 0 < len(words) < 4 and not _ATTRIBUTES.isdisjoint(words) and not names_time(label)


def names_time(name: Cell) -> bool:
    """Whether a column of this name is likely to hold the dates."""
    words = words_in(name)
    if part_named(name) not in (None, "minute") or folded(name) in DATE_NAMES | STEP_NAMES:
        return True
    known = DATE_NAMES.union(*PARTS.values(), {"period", "ending", "yearmonth"}) - PARTS["minute"]
    return 0 < len(words) < 5 and (
        bool((DATE_NAMES - {"data"}).intersection(words)) or known.issuperset(words)
    )


def names_release(name: Cell) -> bool:
    """Whether a column of this name says when the figures came out, and not what they cover."""
    return not _RELEASES.isdisjoint(words_in(name))


def _by_prefix(names: set[tuple[str, int]]) -> dict[str, int]:
    months: dict[str, set[int]] = {}
    for name, month in names:
        for length in range(3, len(name) + 1):
            months.setdefault(name[:length], set()).add(month)
    return {prefix: found.pop() for prefix, found in months.items() if len(found) == 1}


_ENGLISH = _by_prefix(set(zip(_ENGLISH_MONTHS.split(), range(1, 13), strict=True)))


@cache
def _foreign_months() -> dict[str, int]:
    from babel.dates import get_month_names

    names = {("mrz", 3), ("setiembre", 9)}
    for language in _LANGUAGES.split():
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                listed = get_month_names(width, context, language).items()
                names |= {(folded(name).strip("."), month) for month, name in listed}
    return _by_prefix(names)


@cache
def foreign_weekdays() -> frozenset[str]:
    from babel.dates import get_day_names

    weeks = [get_day_names("wide", locale=language) for language in _LANGUAGES.split()]
    weeks += [get_day_names("abbreviated", locale=language) for language in ("es", "ru")]
    names = (name for week in weeks for name in week.values())
    return frozenset(word for name in names for word in words_in(name))


def month_number(word: str) -> int | None:
    return _ENGLISH.get(word) or _foreign_months().get(word)
