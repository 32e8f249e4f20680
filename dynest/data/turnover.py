"""Descriptive statistics of entry and exit."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dynest.data.environment import MAX_LEVELS
from dynest.data.panel import Panel
from dynest.exceptions import DataError


def describe(
    data: pd.DataFrame,
    action: str = "active",
    *,
    market: str = "market",
    time: str = "period",
    player: str | None = "firm",
    lagged: str | None = None,
    states: str | Iterable[str] = (),
    missing: str = "drop",
) -> pd.Series:
    """Return turnover statistics of an entry panel, observed or simulated.

    Parameters
    ----------
    data : DataFrame
        A row for each market, period and player.
    action : str
        The column that says whether a player is active.
    market, time, player : str
        The key columns. With ``player=None``, `action` counts a market's firms; entries and exits
        are then the rises and falls of that count.
    lagged : str, optional
        A column with last period's action. Without it, statistics of change leave out each
        market's first period, and the period after a gap.
    states : str or list of str
        Market-level columns whose distribution to report.
    missing : {"drop", "raise"}
        What to do with an incomplete market-period.

    Returns
    -------
    Series
        Means are over market-periods. A statistic that the table cannot give is NaN.

        ======================= ==========================================================
        ``active``              the mean number of active firms
        ``active_sd``           its standard deviation
        ``active_ar1``          the slope of its regression on a constant and its lag
        ``entries``, ``exits``  the mean numbers of firms that enter and leave
        ``excess_turnover``     the mean of entries + exits - abs(entries - exits)
        ``entry_exit_corr``     the correlation of entries and exits
        ``active[label]``       the share of market-periods in which a player is active
        ``share[n]``            the share with n active firms
        ``name[level]``         the share at each level of a column in `states`
        ``markets``             the number of markets
        ``periods``             the number of distinct periods
        ``market_periods``      the number of market-periods
        ======================= ==========================================================
    """
    states = [states] if isinstance(states, str) else list(states)
    own = [action] if lagged is None else [action, lagged]
    panel = Panel(data, [*own, *states], market=market, time=time, player=player, missing=missing)
    most = np.inf if player is None else 1
    now = panel.integers(action, high=most)
    if lagged is None:
        later = np.flatnonzero(panel.follows)
        flows = _flows(now[later - 1], now[later])
    else:
        flows = _flows(panel.integers(lagged, high=most), now)
    count = now.sum(axis=1)
    statistics = {"active": count.mean(), "active_sd": pd.Series(count).std(), **flows}
    if player is not None:
        statistics |= _labelled("active", panel.players, now.mean(axis=0))
    shares = np.bincount(count, minlength=len(panel.players) + 1) / len(panel)
    statistics |= _labelled("share", range(len(shares)), shares)
    for name in states:
        codes, levels = panel.codes(name)
        if len(levels) > MAX_LEVELS:
            raise DataError(
                f"Column {name!r} has {len(levels):,} distinct values, too many to list. "
                "Bin it with dynest.discretize."
            )
        statistics |= _labelled(name, levels, np.bincount(panel.common(name, codes)) / len(panel))
    statistics |= {
        "markets": len(panel.markets),
        "periods": len(np.unique(panel.time)),
        "market_periods": len(panel),
    }
    return pd.Series(statistics, dtype=float, name="statistic")


def _flows(before: np.ndarray, after: np.ndarray) -> dict[str, float]:
    """Return the statistics of change, from arrays of shape (market-periods, players)."""
    entries = np.maximum(after - before, 0).sum(axis=1)
    exits = np.maximum(before - after, 0).sum(axis=1)
    lag, count = before.sum(axis=1), after.sum(axis=1)

    def ratio(top: float, bottom: float) -> float:
        return top / bottom if bottom else np.nan

    def comoment(x: np.ndarray, y: np.ndarray) -> float:
        return float((x - x.mean()) @ (y - y.mean())) if len(x) else 0.0

    spread = np.sqrt(comoment(entries, entries) * comoment(exits, exits))
    return {
        "active_ar1": ratio(comoment(lag, count), comoment(lag, lag)),
        "entries": ratio(entries.sum(), len(lag)),
        "exits": ratio(exits.sum(), len(lag)),
        "excess_turnover": ratio(2 * np.minimum(entries, exits).sum(), len(lag)),
        "entry_exit_corr": ratio(comoment(entries, exits), spread),
    }


def _labelled(name: str, labels: Iterable[object], values: np.ndarray) -> dict[str, float]:
    return {f"{name}[{label}]": value for label, value in zip(labels, values, strict=True)}
