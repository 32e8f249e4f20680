"""One column at a time: finding it, and turning whatever dtype it has into numbers or labels."""

import difflib
import os
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from dynest.exceptions import DataError

_MISSING_MARKS = {"", ".", "..", "-", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_SIGNS = "[-+\u2212$\u20ac\u00a3\u00a5( ]*"
_LOCAL_NUMBER = _SIGNS + "[.,]?[0-9][0-9.,'\u2019 ]*(?:[eE][-+]?[0-9]+)?[%$\u20ac\u00a3\u00a5) ]*"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))
_YES_NO = [("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t"), ("inactive", "active")]


def suggest(name: Hashable, known: Iterable[Hashable]) -> str:
    """Return a sentence naming the closest of `known`, or nothing if none is close."""
    lowered = {str(option).strip().lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]!r}?" if close else ""


def preview(values: Iterable[Any], most: int = 5) -> str:
    """List the first few values, as a user would type them."""
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    return ", ".join(map(repr, values[:most])) + (", ..." if len(values) > most else "")


def spelling(label: Any) -> str:
    """Return a label as text, without what the eye misses: padding, and how accents are coded."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def list_columns(name: Hashable, columns: list[Hashable], others: Iterable[str] = ()) -> str:
    """Say what a table has in place of the column `name`, and why if a file was misread."""
    listed = f"{suggest(name, [*columns, *others])} The columns are {preview(columns, 20)}."
    if len(columns) == 1 and any(mark in str(columns[0]) for mark in ";\t|,"):
        return f"{listed} The file was read as one column: give read_csv its separator, sep=."
    if 2 * sum(str(column).startswith("Unnamed: ") for column in columns) > len(columns):
        return f"{listed} The names may be on a later line of the file: read it with skiprows=."
    return listed


def names_in(data: pd.DataFrame) -> list[Hashable]:
    """Check that `data` is a table with rows, and list its columns and named index levels."""
    if isinstance(data, str | os.PathLike):
        raise DataError(
            f"data is a path ({str(data)!r}), not a table. Read it first, with pandas.read_csv "
            "or pandas.read_stata."
        )
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    if data.empty:
        raise DataError("The table is empty. Check the filter or the file that it came from.")
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    return [*data.columns, *levels]


def select(data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Copy the named columns, or index levels, to a table with the same index."""
    known = names_in(data)
    columns = {}
    for name in names:
        if name not in known:
            raise DataError(f"The table has no column {name!r}.{list_columns(name, known)}")
        if known.count(name) > 1:
            raise DataError(f"The table has several columns named {name!r}. Keep one.")
        source = data[name] if name in data.columns else data.index.get_level_values(name)
        columns[name] = source.array.copy()
    return pd.DataFrame(columns, index=data.index, copy=False)


def clean(column: pd.Series) -> pd.Series:
    """Return a column as float64, or as categories if it holds labels; gaps become NaN."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = merge_spellings(column.cat.codes.to_numpy(), column.cat.categories)
        merged = pd.Categorical.from_codes(codes, levels, ordered=column.cat.ordered)
        return pd.Series(merged, name=column.name)
    if types.is_bool_dtype(column.dtype):
        return column.astype("boolean").astype(object).astype(pd.CategoricalDtype([False, True]))
    if types.is_numeric_dtype(column.dtype):
        return pd.Series(_widen(column), name=column.name)
    codes, distinct = pd.factorize(column.to_numpy(dtype=object))
    levels = pd.Series(distinct, dtype=object)
    if len(levels) and all(isinstance(level, bool | np.bool_) for level in levels):
        return clean(column.astype("boolean"))
    text = levels.map(spelling).astype(object)
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    words = np.isnan(numbers) & ~text.str.lower().isin(_MISSING_MARKS).to_numpy()
    if not words.any():
        return pd.Series(np.append(numbers, np.nan)[codes], name=column.name)
    if text[words].str.fullmatch(_LOCAL_NUMBER).all():
        raise DataError(
            f"Column {column.name!r} holds numbers typed as text with decimal commas, thousands "
            f"separators or symbols, such as {preview(text[words], 3)}. Read the file with "
            "decimal= and thousands= set, and strip any symbols, so that they arrive as numbers."
        )
    if np.isfinite(numbers)[codes[codes >= 0]].mean() > 0.5:
        raise DataError(
            f"Column {column.name!r} mixes numbers with text such as {preview(text[words], 3)}. "
            "Correct those values, or use astype('category') if all of them are labels."
        )
    labels = np.append(text.mask(text == "").to_numpy(dtype=object), np.nan)[codes]
    return pd.Series(pd.Categorical(labels), name=column.name)


def merge_spellings(codes: np.ndarray, levels: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Make one level of labels that read the same, as "BK" and "BK " do, and a gap of blanks."""
    if not any(isinstance(level, str) for level in levels):
        return codes, levels
    spelt = np.array([spelling(level) or None for level in levels], dtype=object)
    merged, texts = pd.factorize(spelt)
    labels = pd.Index(texts.tolist(), name=levels.name)
    return np.append(merged, -1)[codes], labels


def _widen(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if getattr(column.dtype, "numpy_dtype", column.dtype) != np.float32:
        return values
    # Through the shortest decimal, so that a single-precision 0.1 equals a label typed as 0.1.
    codes, distinct = pd.factorize(values)
    return np.append(distinct.astype(np.float32).astype(str).astype(float), np.nan)[codes]


def whole(values: Any) -> Any:
    """Return floats as integers if all of them are whole, and anything else unchanged."""
    if not types.is_float_dtype(getattr(values, "dtype", None)):
        return values
    array = np.asarray(values)
    exact = np.all((array == np.round(array)) & (np.abs(array) < 2**53))
    return values.astype(np.int64) if exact else values


def encode(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return codes, -1 for a gap, and the levels in use: in category order, or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories()
        codes, levels = used.cat.codes.to_numpy(dtype=np.intp), used.cat.categories.tolist()
    else:
        codes, distinct = pd.factorize(column, sort=True)
        levels = distinct.tolist()
    return codes, whole(pd.Index(levels, name=column.name, tupleize_cols=False))


def as_numbers(column: pd.Series) -> np.ndarray:
    """Return a cleaned column as floats, reading categories as the numbers they show."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float)
    codes, levels = encode(column)
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(dtype=float)
    if np.isnan(numbers).any():
        raise DataError(
            f"Column {column.name!r} must hold numbers, but holds "
            f"{preview(levels[np.isnan(numbers)])}. Recode those values; for a Stata file, "
            "convert_categoricals=False gives the numbers behind the labels."
        )
    return np.append(numbers, np.nan)[codes]


def as_actions(column: pd.Series) -> np.ndarray:
    """Return a cleaned column of actions as numbers: yes is 1, ordered categories count from 0."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float)
    codes, levels = encode(column)
    words = [str(level).strip().lower() for level in levels]
    for pair in _YES_NO:
        if set(words) <= set(pair):
            return np.array([*map(pair.index, words), np.nan])[codes]
    # Among numbers, a label's position says nothing of its value: ["none", 1, 3] is not 0, 1, 2.
    if pd.to_numeric(pd.Series(words), errors="coerce").notna().any():
        return as_numbers(column)
    if column.cat.ordered:
        return np.where(codes < 0, np.nan, column.cat.codes)
    raise DataError(
        f"Column {column.name!r} holds the labels {preview(levels)}, whose order as actions is "
        "unknown. Code them 0, 1, ..., or make them an ordered Categorical."
    )
