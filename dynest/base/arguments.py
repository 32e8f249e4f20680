"""Checks on the arguments that many methods share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dynest.data.columns import preview, suggest
from dynest.exceptions import SpecificationError

Params: TypeAlias = Sequence[float] | np.ndarray | Mapping[str, float] | pd.Series


def check_choice(name: str, value: Any, options: Iterable[str]) -> None:
    """Refuse a value that is not among the options, listing them."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise SpecificationError(
            f"Unknown {name} {value!r}.{suggest(str(value), options)} "
            f"The valid ones are {preview(options, 100) or 'none'}."
        )


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise SpecificationError(f"{name} must be an integer of at least {least}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not 0 < alpha < 1:
        raise SpecificationError(f"alpha must lie between 0 and 1, not {alpha!r}.")


def in_player_order(name: str, value: Any, players: pd.Index) -> Any:
    """Turn a dict by player label into a list; leave any other value as it is."""
    if not isinstance(value, Mapping | pd.Series):
        return value
    by_label = {str(label): entry for label, entry in value.items()}
    if set(by_label) != set(map(str, players)):
        raise SpecificationError(
            f"{name} names {preview(value.keys(), 12)}, but it needs a value for each of the "
            f"players {preview(players, 12)}."
        )
    return [by_label[str(label)] for label in players]


def read_params(params: Params, names: list[str], base: np.ndarray | None = None) -> np.ndarray:
    """Return parameters in the order of `names`; those not named come from `base`, if given."""
    if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
        params = params.to_dict()
    given: Any = params
    if isinstance(params, Mapping):
        for name in params:
            check_choice("parameter", name, names)
        if base is None and (absent := [name for name in names if name not in params]):
            raise SpecificationError(f"No value is given for {preview(absent, 100)}.")
        given = list(params.values())
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise SpecificationError(f"Parameters must be numbers, not {params!r}.") from None
    if not np.isfinite(values).all():
        raise SpecificationError(f"Parameters must be finite, not {params!r}.")
    if isinstance(params, Mapping):
        full = np.zeros(len(names)) if base is None else np.array(base, dtype=float)
        full[[names.index(name) for name in params]] = values
        return full
    if values.shape != (len(names),):
        raise SpecificationError(
            f"The model has {len(names)} parameters, {preview(names, 100)}, "
            f"but {values.size} values were given."
        )
    return values
