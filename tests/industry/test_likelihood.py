"""The log-likelihood and its score, through the model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from industry import twins
from numpy.testing import assert_allclose

import dynest as de

GRID = np.geomspace(0.5, 5, 12)


def random_study(seed, max_firms, demand_lag, markets):
    """A model on arbitrary moves, most of them unlikely, and random parameters for it."""
    rng = np.random.default_rng(seed)
    levels = int(rng.integers(1, max_firms + 1))
    data = pd.DataFrame(
        {
            "market": np.arange(markets).repeat(3),
            "period": np.tile([1, 2, 3], markets),
            "firms": rng.integers(max_firms + 1, size=3 * markets),
            "demand": rng.choice(GRID, 3 * markets),
            "x": rng.normal(size=markets).repeat(3),
        }
    )
    options = {"max_firms": max_firms, "surplus_levels": levels, "demand_lag": demand_lag}
    model = de.IndustryDynamics(data, "firms ~ x", grid=GRID, discount=0.9, **options)
    surplus = rng.uniform(0.5, 3) * np.cumprod(rng.uniform(0.6, 0.95, levels))
    rest = rng.uniform([0.5, 0.8, -0.5, -0.1, 0.4], [20, 2.5, 0.5, 0.1, 0.9])
    return data, model, np.r_[surplus * np.arange(1, levels + 1), rest]


def test_values_match_the_reference(reference, values):
    expected = values["industry"]
    equilibrium = reference.solve(expected["truth"])
    assert_allclose(equilibrium.values.iloc[0], expected["values_at_lowest_demand"], atol=1e-7)
    assert_allclose(equilibrium.values.iloc[-1], expected["values_at_highest_demand"], atol=1e-7)
    assert equilibrium.residual < 1e-13


def test_loglike_matches_the_reference(reference, values):
    expected = values["industry"]
    assert reference.loglike(expected["truth"]) == pytest.approx(
        expected["loglike_at_truth"], abs=1e-6
    )


@pytest.mark.parametrize("demand_lag", [0, 1])
def test_each_observation_matches_the_dense_model(demand_lag):
    data, model, params = random_study(1, 4, demand_lag, 4)
    entry_cost, cost_sd, slope, drift, demand_sd = params[-5:]
    surplus = params[np.minimum(np.arange(4), model.surplus_levels - 1)]
    matrix = twins.demand_matrix(GRID, drift, demand_sd)
    state, firms = np.searchsorted(GRID, data["demand"]), data["firms"]
    shuffled = model._with_data(data.sample(frac=1, random_state=0))
    found = shuffled.loglikeobs(params)
    assert sorted(found.index) == list(data.index[data["period"] > 1])
    for row, loglike in found.items():
        scale = np.exp(slope * data["x"][row])
        v = twins.values(GRID, matrix, surplus * scale, entry_cost, cost_sd, 0.9)
        counts = twins.next_counts(v[state[row - demand_lag]], firms[row - 1], entry_cost, cost_sd)
        expected = counts[firms[row]] * matrix[state[row - 1], state[row]]
        assert loglike == pytest.approx(np.log(expected), abs=1e-7)


@given(st.integers(0, 2**32 - 1), st.integers(1, 20), st.integers(0, 1), st.sampled_from([5, 40]))
def test_score_matches_finite_differences(seed, max_firms, demand_lag, markets):
    _, model, params = random_study(seed, max_firms, demand_lag, markets)
    scales = np.maximum(np.abs(params), 1e-2)
    scales[-3:-1] = 1
    numerical = [
        (model.loglike(params + step) - model.loglike(params - step)) / 2e-6
        for step in np.diag(1e-6 * scales)
    ]
    assert_allclose(model.score(params) * scales, numerical, rtol=1e-6, atol=1e-5)


def test_markets_solved_together_match_each_solved_alone():
    data, model, params = random_study(2, 6, 1, 60)
    parts = [model._with_data(part) for _, part in data.groupby(data["market"] // 10)]
    together = model.loglikeobs(params)
    assert_allclose(together, pd.concat([part.loglikeobs(params) for part in parts]), atol=1e-9)
    assert_allclose(model.score(params), sum(part.score(params) for part in parts), rtol=1e-8)


def test_a_gap_is_not_read_as_a_transition():
    data, model, params = random_study(3, 3, 1, 5)
    holed = model._with_data(data.drop(index=1))
    assert holed.nobs == model.nobs - 2
    assert_allclose(holed.loglikeobs(params), model.loglikeobs(params).drop(index=[1, 2]))


def test_one_large_demand_jump_leaves_the_likelihood_finite(sample, values):
    data, truth = sample("industry"), values["industry"]["truth"]
    data.loc[[0, 1], "demand"] = 0.5, 5.0
    model = de.IndustryDynamics(data, "firms ~ 1", grid=np.geomspace(0.5, 5, 200))
    assert -7000 < model.loglikeobs(truth)[1] < -6000  # 115 standard deviations
    assert np.isfinite(model.score(truth)).all()


def test_an_impossible_move_has_no_likelihood_and_no_score():
    # With equal surplus per firm, the second firm enters whenever the first does.
    data = pd.DataFrame({"market": 1, "period": [1, 2, 3], "firms": [0, 1, 2], "demand": 1.0})
    model = de.IndustryDynamics(data, "firms ~ 1", grid=GRID)
    params = [1.0, 2.0, 5.0, 1.0, 0.0, 0.2]
    assert model.loglikeobs(params)[1] < -25
    assert np.isfinite(model.loglike([1.0, 1.9, 5.0, 1.0, 0.0, 0.2]))
