import numpy as np
import pandas as pd
import pytest
from published import CLUBS_SUMMARY

import dynest as de


def two_firms(first, second, periods=None):
    periods = periods or range(len(first))
    rows = [
        (1, period, firm, active)
        for period, *pair in zip(periods, first, second, strict=True)
        for firm, active in zip("ab", pair, strict=True)
    ]
    return pd.DataFrame(rows, columns=["market", "period", "firm", "active"])


def test_table_7_of_dearing_and_blevins(real_data):
    ours = de.describe(real_data("wholesale_clubs"), lagged="lagged", states="size")
    assert ours[list(CLUBS_SUMMARY)].round(3).to_dict() == CLUBS_SUMMARY


def test_a_panel_small_enough_to_count():
    statistics = de.describe(two_firms([0, 1, 0, 1, 1], [0, 0, 1, 1, 0]))
    expected = {
        "active": 1,
        "active_sd": np.sqrt(0.5),
        "active_ar1": np.polyfit([0, 1, 1, 2], [1, 1, 2, 1], 1)[0],
        "entries": 3 / 4,
        "exits": 2 / 4,
        "excess_turnover": 2 / 4,
        "entry_exit_corr": np.corrcoef([1, 1, 1, 0], [0, 1, 0, 1])[0, 1],
        "active[a]": 3 / 5,
        "active[b]": 2 / 5,
        "share[0]": 1 / 5,
        "share[1]": 3 / 5,
        "share[2]": 1 / 5,
        "markets": 1,
        "periods": 5,
        "market_periods": 5,
    }
    assert statistics.to_dict() == pytest.approx(expected, abs=1e-12)


def test_a_gap_is_no_transition():
    assert de.describe(two_firms([0, 0, 1, 1], [0, 0, 1, 1], [1, 2, 4, 5]))["entries"] == 0


def test_one_period_gives_levels_and_no_flows():
    statistics = de.describe(two_firms([1], [0]))
    assert statistics["active"] == 1
    assert statistics[["entries", "active_ar1", "entry_exit_corr"]].isna().all()


def test_counts_of_firms():
    counts = pd.DataFrame({"market": 1, "period": [1, 2, 3], "firms": [1, 4, 2]})
    statistics = de.describe(counts, "firms", player=None)
    assert statistics[["entries", "exits", "share[4]"]].tolist() == [1.5, 1, 1 / 3]


def test_an_action_that_is_not_binary_is_refused():
    with pytest.raises(de.DataError, match="'active' must hold whole numbers from 0 to 1"):
        de.describe(two_firms([0, 2], [0, 1]))
