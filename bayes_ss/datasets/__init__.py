"""Classic data sets, shipped with the package."""

from importlib import resources
from typing import NamedTuple

import pandas as pd

from bayes_ss.errors import DataError, suggestion

__all__ = ["describe", "load", "names"]

_FROM_R = "Figures from R's datasets package, through Rdatasets."

_US_ACTIVITY = (
    "Thirteen monthly indicators of the United States from 1992, and real GDP at the last month of "
    "each quarter, as they stood on 29 {} 2016. `unemployment` is in percent, and the others are "
    "seasonally adjusted levels. Sources: the Bureau of Economic Analysis, the Bureau of Labor "
    "Statistics, the Census Bureau and the Federal Reserve Board, whose works are in the public "
    "domain. Figures from the Federal Reserve Bank of New York's Nowcasting repository (BSD "
    "3-Clause licence), through the tests of statsmodels."
)


class _Entry(NamedTuple):
    frequency: str | None
    description: str


_CATALOGUE = {
    "air_passengers": _Entry(
        "MS",
        "International airline passengers in thousands, monthly, 1949 to 1960. Source: Box, "
        f"Jenkins and Reinsel, Time Series Analysis, Forecasting and Control, Series G. {_FROM_R}",
    ),
    "capm": _Entry(
        None,
        "Daily returns in 2008 of Grupo Carso (`stock`), Mexico's IPC index (`market`) and "
        "28-day CETES (`riskfree`). That last is the return over 28 days, not one, and "
        "`stock_excess` and `market_excess` subtract all of it, as the source does. Source: A. E. "
        "Rosas García (2015), El filtro de Kalman y sus aplicaciones, UNAM.",
    ),
    "us_activity_june": _Entry("MS", _US_ACTIVITY.format("June")),
    "us_activity_july": _Entry("MS", _US_ACTIVITY.format("July")),
    "us_births": _Entry(
        "D",
        "Births on each day of 1988 in twenty US states, counting the District of Columbia: the "
        "first twenty by postal code. Source: the National Vital Statistics System of the National "
        "Center for Health Statistics, whose works are in the public domain. Figures from R's "
        "mosaicData package (`Birthdays`), through Rdatasets.",
    ),
    "us_macro": _Entry(
        "QS",
        "Real GDP, consumption and investment in billions of dollars, consumer prices, and the "
        "Treasury bill and unemployment rates in percent: United States, quarterly, 1950 to "
        "2000. Source: Greene (2003), Econometric Analysis, Table F5.1. Figures from R's AER "
        "package, through Rdatasets.",
    ),
    "exchange_rates": _Entry(
        None,
        "US dollars per unit of five currencies, daily, January 1980 to May 1987. Source: Verbeek "
        "(2004), A Guide to Modern Econometrics, chapter 8. Figures from R's Ecdat package "
        "(`Garch`), through Rdatasets.",
    ),
    "us_gnp": _Entry(
        "QS",
        "Growth of real GNP in percent a quarter: United States, 1951 to 1984. Source: Hamilton "
        "(1989), Econometrica 57. Figures from the tests of statsmodels.",
    ),
    "us_yields": _Entry(
        "MS",
        "United States interest rates in percent a year, monthly, December 1946 to February "
        "1991. `r12` is the rate for a maturity of 12 months. Source: McCulloch and Kwon (1993), "
        "U.S. term structure data, Ohio State Working Paper 93-6. Figures from R's Ecdat "
        "package, through Rdatasets.",
    ),
    "lynx": _Entry(
        "YS",
        "Lynx trapped in the Mackenzie River district of Canada, yearly, 1821 to 1934. Source: "
        "Brockwell and Davis (1991), Series G; see Campbell and "
        f"Walker (1977), JRSS A 140. {_FROM_R}",
    ),
    "nile": _Entry(
        "YS",
        "Flow of the Nile at Aswan in 10^8 cubic metres, yearly, 1871 to 1970. Source: Durbin and "
        f"Koopman (2001), Time Series Analysis by State Space Methods; see Cobb (1978). {_FROM_R}",
    ),
    "seatbelts": _Entry(
        "MS",
        "Road casualties in Great Britain, monthly, 1969 to 1984. `drivers`, `front` and `rear` "
        "count those killed or seriously injured, and `law` is 1 once front seat belts were "
        "compulsory. Source: Harvey and Durbin (1986), JRSS A 149, and Harvey (1989), "
        f"Forecasting, Structural Time Series Models and the Kalman Filter. {_FROM_R}",
    ),
}


def names() -> list[str]:
    """The names of the data sets.

    Returns
    -------
    list of str
        What ``load`` and ``describe`` accept, in alphabetical order.
    """
    return sorted(_CATALOGUE)


def _find(name: str) -> str:
    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, str(text).lower())).removeprefix("uk")

    for known in _CATALOGUE:
        if bare(known) == bare(name):
            return known
    raise DataError(f"There is no data set '{name}'. {suggestion(name, names())}")


def describe(name: str) -> str:
    """What a data set holds and where it comes from.

    Parameters
    ----------
    name : str
        One of ``names()``. Case and punctuation do not matter.

    Returns
    -------
    str
        Its contents, units, dates and source.
    """
    return _CATALOGUE[_find(name)].description


def load(name: str) -> pd.Series | pd.DataFrame:
    """A data set with its dates.

    Parameters
    ----------
    name : str
        One of ``names()``. Case and punctuation do not matter.

    Returns
    -------
    Series or DataFrame
        A Series if the set has one column.

    Examples
    --------
    >>> bs.datasets.load("nile").head(3).tolist()
    [1120.0, 1160.0, 963.0]
    """
    name = _find(name)
    with resources.files(__name__).joinpath(f"{name}.csv").open() as file:
        table = pd.read_csv(file, index_col="date").astype(float)
    table.index = pd.DatetimeIndex(table.index, freq=_CATALOGUE[name].frequency)
    return table.iloc[:, 0] if table.shape[1] == 1 else table
