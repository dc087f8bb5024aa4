"""A message reads one way in Python and another at the command line."""

import pickle
import warnings
from typing import get_args

import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.cli.wording import as_line
from bayes_ss.errors import warn
from bayes_ss.messages import Remedy, Y, advice, argument_named, keyword, message_of, snippet


@pytest.mark.parametrize(
    ("message", "python", "command"),
    [
        (Y + " is short.", "y is short.", "The series is short."),
        ("The end of " + Y, "The end of y", "The end of the series"),
        (argument_named("end") + " is late.", "end is late.", "--end is late."),
        (keyword("date_order", "dmy"), "date_order='dmy'", "--date-order 'dmy'"),
        (keyword("value_column"), "value_column=", "--column"),
        (keyword("transform", "log"), "transform='log'", "--log"),
        (
            snippet("bs.Irregular(bs.Volatile())"),
            "bs.Irregular(bs.Volatile())",
            "Irregular(Volatile())",
        ),
    ],
)
def test_each_reader_has_their_own_words(message, python, command):
    assert message == python
    assert as_line(message) == command


@pytest.mark.parametrize("remedy", get_args(Remedy))
def test_the_command_has_words_for_every_remedy(remedy):
    assert "in Python" not in as_line(advice(remedy, "in Python"))


def test_the_users_own_text_is_not_reworded():
    text = "Row 3 of column 'bs.Sales of y' holds 'x sheet=1'. Pass "
    assert as_line(text + keyword("missing", "{x}")) == text + "--missing '{x}'"


def test_an_error_keeps_its_fields_through_a_pickle():
    with pytest.raises(bs.DataError) as caught:
        bs.LocalLevel().fit(pd.Series([1.0, -1.0, 2.0]), transform="log")
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error).startswith("y is zero or negative at 1, but transform='log' needs")
    assert as_line(message_of(error)).startswith("The series is zero or negative at 1, but --log")


def test_a_warning_keeps_its_fields():
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn(Y + " is odd.")
    assert as_line(message_of(caught[0].message)) == "The series is odd."
