"""Published figures that several test files check."""

# Table 7 of Dearing and Blevins (2025).
CLUBS_SUMMARY = {
    "active": 0.348,
    "active_sd": 0.622,
    "active_ar1": 0.987,
    "entries": 0.010,
    "exits": 0.006,
    "excess_turnover": 0.000,
    "entry_exit_corr": -0.007,
    "active[Sam's Club]": 0.201,
    "active[Costco]": 0.093,
    "active[BJ's]": 0.054,
    **{f"size[{n}]": share for n, share in enumerate([0.332, 0.295, 0.179, 0.125, 0.069], 1)},
    "markets": 1610,
    "periods": 12,
    "market_periods": 19320,
}
