"""Strategies, simulations and forecasts, against the dense chain and against one another."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from industry import twins
from numpy.testing import assert_allclose
from scipy import stats

import dynest as de

GRID = np.geomspace(0.5, 5, 8)
TRUTH = [1.8, 1.4, 1.2, 3.0, 1.3, 0.01, 0.25]
LAGS = pytest.mark.parametrize("demand_lag", [0, 1])


def solve(demand_lag=1, params=TRUTH, grid=GRID, max_firms=4):
    return de.IndustryDynamics.from_primitives(
        "firms ~ 1", max_firms=max_firms, surplus_levels=3, grid=grid, demand_lag=demand_lag
    ).solve(params)


def solve_types(shifts):
    model = de.IndustryDynamics.from_primitives(
        "firms ~ x",
        characteristics=pd.DataFrame({"x": shifts}),
        max_firms=4,
        surplus_levels=3,
        grid=GRID,
    )
    return model.solve([*TRUTH[:5], 1.0, *TRUTH[5:]])


def dense_chain(equilibrium):
    """The matrix of moves between pairs of demand and count."""
    counts = equilibrium.transition_probabilities().to_numpy().reshape(len(GRID), 5, 5)
    seen = "cnm" if equilibrium.model.demand_lag else "dnm"
    demand = twins.demand_matrix(GRID, *equilibrium.params.iloc[-2:])
    return np.einsum(f"cd,{seen}->cndm", demand, counts).reshape(5 * len(GRID), -1)


def test_thresholds_follow_from_the_values():
    equilibrium = solve()
    assert_allclose(equilibrium.survival_thresholds, np.log(equilibrium.values))
    assert_allclose(equilibrium.entry_thresholds, np.log(equilibrium.values / (1 + 3.0)))
    assert (np.diff(equilibrium.values, axis=1) < 0).all()
    assert (np.diff(equilibrium.values, axis=0) > 0).all()


def test_a_duopoly_mixes_in_closed_form():
    equilibrium = solve()
    alone, together = equilibrium.values[1], equilibrium.values[2]
    expected = ((alone - np.exp(1.5)) / (alone - together)).clip(0, 1)
    assert expected.between(0.01, 0.99).any()
    assert_allclose(equilibrium.mixing_probability(1.5)[2], expected, atol=1e-12)


def test_ccp_averages_the_mixing_probability_over_the_shock():
    equilibrium, shock = solve(), stats.norm(-(1.3**2) / 2, 1.3)
    v = equilibrium.values.iloc[3].to_numpy()
    draws = shock.ppf((np.arange(2000) + 0.5) / 2000)
    for n in (1, 4):
        expected = np.mean([twins.staying_probability(v, n, w) for w in draws])
        assert equilibrium.ccp.iloc[3][n] == pytest.approx(expected, abs=3e-4)


@pytest.mark.filterwarnings("ignore:demand_sd is small")
@given(st.floats(-2, 2), st.floats(-0.1, 0.1), st.floats(0.02, 0.5), st.integers(3, 40))
def test_spectral_radius_is_that_of_the_dense_derivative(size, drift, demand_sd, points):
    params = [*np.exp(size) * np.array(TRUTH[:3]), 3.0, 1.3, drift, demand_sd]
    equilibrium = solve(params=params, grid=np.geomspace(0.5, 5, points))
    stays = twins.shock_cdf(equilibrium.survival_thresholds.to_numpy(), 1.3)
    stays[:, :-1] -= twins.shock_cdf(equilibrium.entry_thresholds.to_numpy()[:, 1:], 1.3)
    matrix = twins.demand_matrix(equilibrium.model.grid, drift, demand_sd) / 1.05
    expected = max(np.abs(np.linalg.eigvals(matrix * slope)).max() for slope in stays.T)
    assert equilibrium.spectral_radius == pytest.approx(expected, abs=1e-8)


@settings(max_examples=10)
@given(st.integers(0, 1), st.integers(3, 20), st.floats(0.3, 2.5), st.floats(0, 10))
def test_simulated_moves_have_the_probabilities_of_the_likelihood(lag, most, cost_sd, entry_cost):
    params = [1.8, 1.4, 1.2, entry_cost, cost_sd, 0.05, 0.7]
    grid, size = np.array([1.0, 3.0, 9.0]), 20_000
    equilibrium = solve(lag, params, grid, most)
    start = {"firms": most - 1, "demand": 3.0}
    drawn = equilibrium.simulate(size, 2, initial=start, seed=0).query("period == 2")
    outcomes = pd.MultiIndex.from_product([range(most + 1), grid], names=["firms", "demand"])
    ends = outcomes.to_frame(index=False).rename_axis("market").reset_index()
    table = pd.concat([ends.assign(period=2), ends.assign(period=1, **start)])
    chances = np.exp(equilibrium.model._with_data(table).loglikeobs(params))
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    counted = drawn.value_counts(["firms", "demand"]).reindex(outcomes, fill_value=0)
    low, high = stats.binom.interval(1 - 1e-6, size, chances)
    assert counted.between(low, high).all()


@LAGS
def test_stationary_is_the_fixed_point_of_the_dense_chain(demand_lag):
    equilibrium = solve(demand_lag)
    expected = np.linalg.matrix_power(dense_chain(equilibrium), 2**14)[0]
    assert_allclose(equilibrium.stationary(), expected, atol=1e-10)
    assert_allclose(equilibrium.long_run(), expected.reshape(-1, 5).sum(axis=0), atol=1e-10)
    assert_allclose(equilibrium.forecast(periods=3)["firms"], expected @ np.tile(range(5), 8))


def test_long_run_at_a_held_demand():
    equilibrium = solve()
    moves = equilibrium.transition_probabilities().loc[GRID[2]].to_numpy()
    expected = np.linalg.matrix_power(moves, 2**14)[0]
    assert_allclose(equilibrium.long_run(demand=GRID[2] * 1.01), expected, atol=1e-10)


@LAGS
def test_forecast_follows_the_dense_chain(demand_lag):
    equilibrium = solve(demand_lag)
    chain, counts = dense_chain(equilibrium), np.tile(range(5), 8)
    path = equilibrium.forecast({"firms": 4, "demand": GRID[1]}, 6)
    mass = np.array([np.linalg.matrix_power(chain, t)[1 * 5 + 4] for t in range(6)])
    exits = (chain * np.maximum(counts[:, None] - counts, 0)).sum(axis=1)
    assert_allclose(path["firms"], mass @ counts)
    assert_allclose(path["demand"], mass @ GRID.repeat(5))
    assert_allclose(path["share[0]"], mass @ (counts == 0))
    assert_allclose(path["exits"].iloc[1:], mass[:-1] @ exits)
    assert_allclose(path["entries"] - path["exits"], path["firms"].diff())


@LAGS
def test_burn_in_reaches_the_long_run(demand_lag):
    equilibrium = solve(demand_lag)
    drawn = equilibrium.simulate(4000, 1, seed=1, burn=60)
    counted = np.bincount(drawn["firms"], minlength=5)
    assert stats.chisquare(counted, 4000 * equilibrium.long_run()).pvalue > 1e-3


def test_burn_in_drops_the_first_periods_and_a_seed_gives_one_table():
    equilibrium, start = solve(), {"firms": 0, "demand": 1.0}
    whole = equilibrium.simulate(50, 8, initial=start, seed=2)
    late = equilibrium.simulate(50, 3, initial=start, seed=2, burn=5)
    assert (whole.query("period == 1")["firms"] == 0).all()
    assert_allclose(late[["firms", "demand"]], whole.query("period > 5")[["firms", "demand"]])


def test_each_market_type_has_the_game_of_its_own_surplus():
    shifts = np.random.default_rng(0).uniform(-0.3, 0.3, 50)  # enough to be interpolated
    equilibrium = solve_types(shifts)
    alone = [solve(params=[*np.exp(x) * np.array(TRUTH[:3]), *TRUTH[3:]]) for x in shifts]
    assert_allclose(equilibrium.values.loc[8], alone[7].values, rtol=1e-9)
    assert_allclose(equilibrium.ccp.loc[8], alone[7].ccp, atol=1e-9)
    assert_allclose(equilibrium.stationary().loc[8], alone[7].stationary(), atol=1e-9)
    assert_allclose(equilibrium.long_run(market=8), alone[7].long_run(), atol=1e-9)
    assert_allclose(equilibrium.long_run(), np.mean([e.long_run() for e in alone], 0), atol=1e-9)
    assert equilibrium.spectral_radius == pytest.approx(max(e.spectral_radius for e in alone))
    starts = pd.DataFrame({"firms": np.arange(50) % 5, "demand": np.resize(GRID, 50)})
    paths = [e.forecast(starts.iloc[[m]], 4) for m, e in enumerate(alone)]
    assert_allclose(equilibrium.forecast(starts.assign(x=shifts), 4), np.mean(paths, 0), atol=1e-9)


@pytest.mark.parametrize("spread", [0.3, 4.0])
def test_a_forecast_of_many_markets_is_the_mean_of_its_parts(spread):
    rng = np.random.default_rng(1)
    shifts = rng.uniform(-spread, spread, 200)
    equilibrium = solve_types(shifts)
    starts = pd.DataFrame({"firms": np.arange(200) % 5, "demand": rng.choice(GRID, 200)})
    starts["x"] = shifts
    # Groups of 50 are small enough for each market to be followed by itself.
    parts = [equilibrium.forecast(starts.iloc[k::4], 20) for k in range(4)]
    assert_allclose(equilibrium.forecast(starts, 20), np.mean(parts, 0), rtol=0, atol=1e-8)
    shares = equilibrium.forecast(periods=2).filter(like="share")
    assert_allclose(shares.iloc[1], equilibrium.long_run(), rtol=0, atol=1e-8)


def test_forecast_is_the_mean_of_simulations(fitted):
    drawn = fitted.simulate(4000, 8, initial="data", seed=0).groupby("period")["firms"]
    gap = drawn.mean() - fitted.forecast(periods=8)["firms"]
    assert gap.iloc[0] == pytest.approx(0, abs=1e-12)
    assert (gap.abs() < 3 * drawn.sem()).all()


@LAGS
def test_a_demand_shock_of_whole_steps_is_a_forecast_from_there(demand_lag):
    equilibrium = solve(demand_lag)
    path = equilibrium.demand_response(GRID[3] / GRID[5] - 1, {"firms": 3, "demand": GRID[5]}, 9)
    before, after = (equilibrium.forecast({"firms": 3, "demand": GRID[k]}, 9) for k in (5, 3))
    assert_allclose(path["baseline"], before["firms"])
    assert_allclose(path["shocked"], after["firms"])
    assert (path["response"].iloc[1:] < 0).all()


def test_a_demand_shock_between_points_keeps_its_size():
    path = solve().demand_response(-0.1, {"firms": 3, "demand": GRID[5]}, 2)
    assert path["demand"].iloc[0] == pytest.approx(-0.1)


def test_a_demand_shock_beyond_the_grid_is_reported():
    with pytest.warns(de.DataWarning, match="100% of the markets beyond the demand grid"):
        solve().demand_response(-0.5, {"firms": 1, "demand": GRID[1]})


@pytest.mark.filterwarnings("ignore:The forecast fills")
def test_counterfactual_changes_only_what_is_named(fitted):
    free_entry = fitted.counterfactual({"entry_cost": 0})
    assert_allclose(free_entry.params.drop("entry_cost"), fitted.params.drop("entry_cost"))
    assert_allclose(free_entry.entry_thresholds, free_entry.survival_thresholds)
    turnover = [e.forecast(periods=5)["exits"].iloc[-1] for e in (fitted.equilibrium, free_entry)]
    assert turnover[1] > 2 * turnover[0]


@LAGS
def test_predict_is_the_expected_count_on_the_rows_given(demand_lag):
    data = solve_types([0.0, 0.5]).simulate(60, 6, seed=0, burn=20)
    options = {"max_firms": 4, "surplus_levels": 3, "grid": GRID, "demand_lag": demand_lag}
    results = de.IndustryDynamics(data, "firms ~ x", **options).fit()
    assert (results.predict().isna() == (data["period"] == 1)).all()
    assert_allclose(results.predict(data.iloc[::-1]).iloc[::-1], results.predict())

    new = pd.DataFrame(
        {"market": "new", "period": [2, 1], "firms": [0, 3], "demand": GRID[[6, 2]], "x": 0.2},
        index=["later", "earlier"],
    )
    params = results.params
    surplus = params.iloc[:3] * np.exp(0.2 * params["x"])
    alone = solve(demand_lag, [*surplus, *params.drop("x").iloc[3:]])
    chances = alone.transition_probabilities().loc[GRID[2 if demand_lag else 6], 3]
    assert results.predict(new)["later"] == pytest.approx(chances @ np.arange(5))


def test_a_replicate_averages_over_the_markets_that_it_drew():
    data = solve_types([0.0, 0.5, 1.0]).simulate(30, 3, seed=0, burn=5)
    options = {"max_firms": 4, "surplus_levels": 3, "grid": GRID}
    model = de.IndustryDynamics(data, "firms ~ x", **options)
    weights = np.tile([2.0, 1.0, 0.0], 10)
    copies = [
        data[weights[data["market"] - 1] > k].eval(f"market = market + {k}00") for k in (0, 1)
    ]
    params = [*TRUTH[:5], 1.0, *TRUTH[5:]]
    found = model._resample(weights).solve(params)
    expected = model._with_data(pd.concat(copies)).solve(params)
    assert_allclose(found.forecast(periods=3), expected.forecast(periods=3))
    assert_allclose(found.long_run(demand=2.0), expected.long_run(demand=2.0))
    first = [e.simulate(periods=1, initial="data").iloc[:, 2:].mean() for e in (found, expected)]
    assert_allclose(*first)
    assert_allclose(found.forecast(data, 3), expected.forecast(data, 3))
