"""The time column: numbers, dates or periods as one numeric clock, and the length of a period."""

import numpy as np
import pandas as pd
from pandas.api import types

from dynest.data.columns import clean, preview
from dynest.exceptions import DataError

_DATED = {"date", "datetime", "datetime64", "period"}


def read_time(column: pd.Series) -> tuple[np.ndarray, bool]:
    """Return the time of each row, NaN where missing, and whether it came from dates (in years)."""
    if types.is_numeric_dtype(column.dtype) and not types.is_bool_dtype(column.dtype):
        return clean(column).to_numpy(), False
    codes, distinct = pd.factorize(column)
    levels = pd.Series(list(distinct), dtype=object, name=column.name)
    dated = types.infer_dtype(levels) in _DATED
    if not dated:
        numbers = clean(levels)
        if types.is_float_dtype(numbers.dtype):
            return np.append(numbers.to_numpy(), np.nan)[codes], False
    return np.append(_years(_dates(levels, dated)), np.nan)[codes], True


def _dates(levels: pd.Series, dated: bool) -> pd.DatetimeIndex:
    if isinstance(levels.iloc[0], pd.Period):
        return pd.PeriodIndex(levels).to_timestamp()
    if dated:
        return pd.DatetimeIndex(pd.to_datetime(levels.tolist()))
    text = levels.map(str).str.strip().str.upper()
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(text, freq="Q").to_timestamp()
    try:
        return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601"))
    except ValueError:
        raise DataError(
            f"The time column {levels.name!r} holds text such as {preview(levels, 3)}, whose order "
            "is ambiguous. Convert it to numbers, or to dates with pandas.to_datetime."
        ) from None


def _years(dates: pd.DatetimeIndex) -> np.ndarray:
    """Count calendar months where the dates mark months, so that their lengths do not matter."""
    dates = dates.tz_localize(None)
    months = (dates.year * 12 + dates.month - 1).to_numpy()
    days = dates.day.to_numpy()
    marks_months = np.ptp(days) == 0 or days.min() >= 26 or days.max() <= 4
    if marks_months and len(np.unique(months)) == len(months):
        return months / 12
    return 1970 + ((dates - pd.Timestamp("1970")) / pd.Timedelta(days=365.25)).to_numpy()


def count_steps(gaps: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the shortest of the gaps, and each gap as a multiple of it (NaN if it is none)."""
    if not len(gaps):
        return 1.0, gaps
    step = float(gaps.min())
    multiples = gaps / step
    nearest = np.round(multiples)
    # Loose enough for months written as years to three decimals.
    return step, np.where(np.abs(multiples - nearest) <= 0.02 * nearest, nearest, np.nan)
