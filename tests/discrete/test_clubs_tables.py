"""The wholesale-club example against Tables 7 to 11 of Dearing and Blevins (2025).

Both studies draw 250 replicates. A bootstrap figure may differ by three standard errors of the
difference between two such studies, and by the rounding of the printed one.
"""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from published import CLUBS_SUMMARY
from scipy import stats

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "wholesale_clubs.py"
REPLICATES, ROUNDING = 250, 5e-4
SPREAD_ERROR = REPLICATES**-0.5  # of the ratio of two studies' standard deviations

ESTIMATES = [  # with the error and the interval; the last two are printed as positive costs
    [-0.136, 0.030, -0.196, -0.079],
    [-0.130, 0.031, -0.188, -0.073],
    [-0.197, 0.030, -0.255, -0.143],
    [0.106, 0.009, 0.090, 0.124],
    [-0.137, 0.030, -0.210, -0.087],
    [-8.855, 0.163, -9.186, -8.559],
]
# The mean and the error as estimated, then with no competitive effect.
PUBLISHED = {
    "structure": [
        [0.349, 0.017, 0.398, 0.023],
        [0.010, 0.001, 0.016, 0.002],
        [0.006, 0.001, 0.005, 0.001],
        [1164.665, 27.805, 1156.434, 28.576],
        [340.598, 24.424, 300.371, 22.650],
        [93.426, 12.663, 118.948, 15.066],
        [11.311, 4.940, 34.247, 9.687],
    ],
    "presence": [  # by size, then firm
        [3.103, 1.359, 3.169, 1.441],
        [3.876, 1.522, 3.943, 1.799],
        [1.474, 0.854, 1.494, 0.819],
        [19.384, 4.153, 19.892, 4.232],
        [12.480, 3.134, 12.889, 3.268],
        [5.739, 2.011, 5.784, 2.208],
        [86.238, 8.263, 88.295, 8.959],
        [24.618, 4.534, 28.575, 4.945],
        [18.299, 4.044, 21.138, 4.094],
        [127.656, 11.218, 135.488, 11.393],
        [54.597, 7.234, 70.326, 8.880],
        [29.962, 5.098, 41.387, 7.177],
        [81.056, 8.290, 87.731, 8.902],
        [59.769, 7.252, 72.334, 8.468],
        [33.458, 5.734, 49.016, 8.026],
    ],
    "profits": [
        [20.342, 0.114, 20.753, 0.155],
        [19.566, 0.080, 20.051, 0.146],
        [19.020, 0.051, 19.384, 0.131],
    ],
}


@pytest.fixture(scope="module")
def example(real_data):
    real_data("wholesale_clubs")
    return SimpleNamespace(**runpy.run_path(str(EXAMPLE)))


def assert_within(ours, theirs, error):
    np.testing.assert_array_less(np.abs(np.asarray(ours) - theirs), 3 * error + ROUNDING)


def test_summary_statistics(example):
    assert_within(example.observed[list(CLUBS_SUMMARY)], list(CLUBS_SUMMARY.values()), 0)
    observed = example.structure["observed"].to_numpy().ravel()
    assert_within(observed, [0.348, 0.010, 0.006, 1156, 321, 119, 14], 0)


def test_estimates_errors_and_intervals(example):
    params, bse, lower, upper = np.transpose(ESTIMATES)
    assert len(example.draws.params) == REPLICATES
    assert_within(example.estimates["params"], params, 0)
    assert_within(example.estimates["bse"], bse, bse * SPREAD_ERROR)
    density = stats.norm.pdf(stats.norm.ppf(0.025)) / bse
    quantile_error = np.sqrt(2 * 0.025 * 0.975 / REPLICATES) / density
    assert_within(example.estimates["lower"], lower, quantile_error)
    assert_within(example.estimates["upper"], upper, quantile_error)


@pytest.mark.parametrize("table", PUBLISHED)
@pytest.mark.parametrize(("world", "column"), [("estimated", 0), ("no rivalry", 2)])
def test_forecasts(example, table, world, column):
    ours = getattr(example, table)[world]
    mean, sd = np.transpose(PUBLISHED[table])[column : column + 2]
    assert_within(ours["mean"], mean, np.hypot(sd, ours["std"].to_numpy()) / REPLICATES**0.5)


def path_variance(example, equilibrium, copies=8):
    """Return the variance that drawing one path for each county adds to each table."""
    paths = equilibrium.simulate(copies * example.markets, example.years, "data", seed=0)
    shape = (copies, example.markets, example.years, 3)
    active, lagged, size = (
        paths[name].to_numpy().reshape(shape) for name in ("active", "lagged", "size")
    )
    state = 8 * (size[..., 0] - 1) + lagged @ [4, 2, 1]
    flows = np.stack([active, active > lagged, active < lagged], axis=-1).sum(axis=3)
    outcomes = {
        "structure": flows / example.markets,
        "presence": np.concatenate([active * (size == level) for level in range(1, 6)], axis=-1),
        "profits": equilibrium.values.to_numpy()[state] / 1000,
    }
    return {name: x.mean(axis=2).var(axis=0, ddof=1).sum(axis=0) for name, x in outcomes.items()}


@pytest.mark.parametrize(("world", "column"), [("estimated", 1), ("no rivalry", 3)])
def test_errors_agree_once_the_noise_of_a_simulated_path_is_added(example, world, column):
    changes = {"np.log1p(rivals)": 0.0} if world == "no rivalry" else {}
    for table, noise in path_variance(example, example.results.counterfactual(changes)).items():
        # The published counts of markets rest on one market-year in twelve, and are left out.
        ours = getattr(example, table)[world]["std"].to_numpy()[: len(noise)]
        theirs = np.transpose(PUBLISHED[table])[column, : len(noise)]
        assert_within(np.sqrt(ours**2 + noise), theirs, theirs * SPREAD_ERROR)
