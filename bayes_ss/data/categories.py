"""Regressors that hold categories: their levels, and the dummies that stand for them.

A level is kept as text, so 1, 1.0 and "1" are the same one, in a table and in a file alike.
"""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import of_table

Levels = Mapping[Hashable, tuple[str, ...]]  # by column of X, the reference level first

_WHOLE_NUMBER = re.compile(r"-?\d+")
_FEW_LEVELS = 30


def _text(value: Any) -> str:
    is_whole = isinstance(value, float | np.floating) and value.is_integer()
    return str(int(value) if is_whole else value).strip()


def holds_categories(column: pd.Series) -> bool:
    """Whether a column is categorical, or is text other than numbers written out."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.name.startswith("dictionary"):
        return True
    if column.dtype.kind in "biufcmM":
        return False
    filled = column.dropna().astype(object)
    filled = filled[filled != ""]
    if filled.empty or not any(isinstance(value, str) for value in filled):
        return False
    count = filled.nunique()
    repeats = count <= len(filled) / 2
    if pd.to_numeric(filled, errors="coerce").notna().mean() > 0.5:
        are_codes = all(_WHOLE_NUMBER.fullmatch(_text(value)) for value in filled.unique())
        return are_codes and repeats and count <= _FEW_LEVELS
    if count > _FEW_LEVELS and not repeats:
        raise DataError(
            f"Column '{column.name}'"
            + of_table("X")
            + f" holds {count} different texts in {len(filled)} rows, such as {filled.iloc[0]!r}: "
            "too many for categories. Convert it to numbers or drop it, or use "
            "astype('category') if a dummy for each is meant."
        )
    return True


def as_categories(column: pd.Series) -> pd.Categorical:
    """With text as labels: in their declared order, or else sorted. A blank is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        texts = list(map(_text, column.cat.categories))
        order = list(dict.fromkeys(texts))
    else:
        codes, values = pd.factorize(column)
        texts = list(map(_text, values))
        are_codes = all(_WHOLE_NUMBER.fullmatch(text) for text in texts if text)
        order = sorted(set(texts) - {""}, key=lambda text: (int(text) if are_codes else 0, text))
    places = {text: place for place, text in enumerate(filter(None, order))}
    renumbered = np.array([places.get(text, -1) for text in [*texts, ""]])  # -1 stays missing
    return pd.Categorical.from_codes(renumbered[codes], list(places))


def _categorical(X: pd.DataFrame) -> list[Hashable]:
    return [name for name, kind in X.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]


def levels_in(X: pd.DataFrame, observed: pd.Index) -> Levels:
    """The levels of each categorical column that occur at these dates."""
    categorical = _categorical(X)
    if not categorical:
        return {}
    levels = {}
    for name in categorical:
        shown = X[name][X.index.isin(observed)].cat.remove_unused_categories()
        levels[name] = tuple(shown.cat.categories)
    dummies = pd.Index([dummy for name in levels for dummy in dummy_names(name, levels)])
    taken = dummies[dummies.isin(X.columns) | dummies.duplicated()]
    if len(taken):
        raise DataError(f"X has a column and a dummy that are both {listing(taken)}. Rename it.")
    return levels


def as_text(X: pd.DataFrame) -> pd.DataFrame:
    """With plain labels, since tables whose categories differ can then be joined and saved."""
    categorical = _categorical(X)
    return X.astype(dict.fromkeys(categorical, object)) if categorical else X


def dummy_names(column: Hashable, levels: Levels) -> list[Hashable]:
    return [f"{column}[{level}]" for level in levels[column]]


def with_dummies(X: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """All numbers, with a dummy for every level. They are NaN at a missing or unseen one."""
    if not levels:
        return X
    columns: dict[Hashable, Any] = {}
    for name, column in X.items():
        if name not in levels:
            columns[name] = column.to_numpy()
            continue
        codes = pd.Index(levels[name], dtype=object).get_indexer(column)
        for code, dummy in enumerate(dummy_names(name, levels)):
            columns[dummy] = np.where(codes < 0, np.nan, codes == code)
    return pd.DataFrame(columns, X.index)


def coded(
    columns: Collection[Hashable], X: pd.DataFrame, levels: Levels, has_constant: bool
) -> list[Hashable]:
    """These columns of ``X``, with each categorical one replaced by the names of its dummies.

    The first level has none, as the constant stands for it. If neither the model nor ``X`` has
    a constant, the first categorical column keeps all its dummies, and they supply one.
    """
    if not levels:
        return list(columns)
    numbers = X.drop(columns=list(levels))
    has_constant |= bool(((numbers.nunique() == 1) & (numbers.sum() != 0)).any())
    complete = [] if has_constant else list(levels)[:1]
    names: list[Hashable] = []
    for column in columns:
        if column not in levels:
            names.append(column)
        elif column in complete:
            names += dummy_names(column, levels)
        elif len(levels[column]) > 1:
            names += dummy_names(column, levels)[1:]
        else:
            raise DataError(
                f"Column '{column}'"
                + of_table("X")
                + f" is {listing(levels[column])} at every date where y is observed, so its effect "
                "cannot be estimated. Drop it."
            )
    return names


def unseen_levels(X: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """For each categorical column, whether a row holds a level that has no dummy."""
    return pd.DataFrame(
        {name: X[name].notna() & ~X[name].isin(known) for name, known in levels.items()},
        X.index,
        dtype=bool,
    )


def require_seen(X: pd.DataFrame, levels: Levels) -> None:
    for name, unseen in unseen_levels(X, levels).items():
        if unseen.any():
            raise DataError(
                f"Column '{name}'"
                + of_table("X")
                + f" has the level {listing(X[name][unseen].unique())} at "
                f"{dates(X.index[unseen])}, which the fitted data never had where y is observed. "
                f"Use one of {listing(levels[name], 12)}, or fit on data that have it."
            )
