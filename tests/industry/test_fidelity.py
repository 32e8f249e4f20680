"""Figures that rest on the grid or on max_firms say so, and others stay quiet."""

import re

import numpy as np
import pytest

import dynest as de

pytestmark = pytest.mark.filterwarnings("error::dynest.exceptions.DataWarning")

OPTIONS = {"max_firms": 6, "surplus_levels": 3}


def growing(drift):
    """Markets of much the same size, far from the ends of the grid on which they play."""
    game = de.IndustryDynamics.from_primitives(
        "firms ~ 1", grid=np.geomspace(0.3, 300, 500), **OPTIONS
    )
    start = {"firms": 1, "demand": np.exp(np.random.default_rng(0).normal(0.5, 0.15, 500))}
    equilibrium = game.solve([0.9, 0.7, 0.6, 8.0, 1.2, drift, 0.03])
    return equilibrium.simulate(periods=10, initial=start, seed=1)


def fit(data, grid):
    return de.IndustryDynamics(data, "firms ~ 1", grid=grid, **OPTIONS).fit()


@pytest.fixture(scope="module")
def drifting():
    return fit(growing(0.01), 80)


@pytest.fixture(scope="module")
def steady(local):
    return fit(local, 60)


def test_estimates_that_depend_on_the_ends_of_the_grid():
    data = growing(0.04)
    with pytest.warns(de.DataWarning, match="depend on where the demand grid ends") as caught:
        narrow = fit(data, 80)
    assert narrow.params["entry_cost"] > 20
    assert "WARNING: The estimates depend" in str(narrow.summary())
    low, high, size = re.search(r"geomspace\((.*), (.*), (.*)\)", str(caught[0].message)).groups()
    step = np.log(float(high) / float(low)) / (int(size) - 1)
    assert step == pytest.approx(np.diff(np.log(narrow.model.grid))[0], rel=1e-3)
    assert float(high) > 2 * narrow.model.grid[-1]


def test_estimates_that_do_not_depend_on_them(drifting):
    wide = fit(growing(0.01), np.geomspace(0.3, 300, 260))
    assert ((drifting.params - wide.params).abs() < 0.5 * wide.bse).iloc[:-2].all()
    assert "grid ends" not in str(drifting.summary())


def test_rounding_that_inflates_the_deviation_of_demand(local, steady):
    assert "Rounding" not in str(fit(local, 120).summary())
    assert "Rounding to the grid inflates demand_sd" in str(steady.summary())
    with pytest.warns(de.DataWarning, match="in the data has a deviation of 0.0401"):
        assert fit(local, 25).params["demand_sd"] > 0.05


def test_a_slipped_decimal_point_is_named(local):
    data = local.copy()
    data.loc[14, "demand"] *= 10
    with pytest.warns(de.DataWarning, match=r"'demand' jumps .* \(market=2, period=5\)"):
        fit(data, 60)


def test_a_deviation_too_small_for_the_grid(drifting):
    with pytest.warns(de.DataWarning, match="finer grid"):
        drifting.counterfactual({"demand_sd": 0.001})


@pytest.mark.parametrize("method", ["forecast", "simulate"])
def test_a_path_that_runs_into_the_end_of_the_grid(drifting, method):
    shrinking = getattr(drifting.counterfactual({"demand_drift": -0.03}), method)
    shrinking(initial="data", periods=10)
    with pytest.warns(de.DataWarning, match="off its trend"):
        shrinking(initial="data", periods=60)


@pytest.mark.parametrize("method", ["long_run", "stationary", "simulate"])
def test_a_long_run_at_the_end_of_the_grid(drifting, steady, method):
    options = {"burn": 1} if method == "simulate" else {}
    getattr(steady.equilibrium, method)(**options)
    with pytest.warns(de.DataWarning, match="beyond any in the data"):
        getattr(drifting.equilibrium, method)(**options)


def test_a_forecast_that_fills_the_markets(drifting):
    drifting.forecast()
    with pytest.warns(de.DataWarning, match="max_firms, which is 6"):
        drifting.counterfactual({"entry_cost": 0}).forecast()
