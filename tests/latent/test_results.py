"""What a posterior offers, on the bundled entry data."""

import pickle

import numpy as np
import pytest
from latent.twins import ENTRY
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import dynest as de


@pytest.fixture(scope="module")
def data():
    return de.datasets.load("generic_entry").query("period <= 70")


@pytest.fixture(scope="module")
def results(data):
    model = de.LatentEntryGame(data, "entered ~ 1", presample=10)
    fixed = {"cost_persistence": 0.9, "cost_sd": 0.1, "spillover_persistence": 0.5}
    fixed |= {"revenue_sd": 2, "approval": 0.95}
    return model.fit(draws=1000, burn=300, chains=2, particles=64, fixed=fixed, seed=0)


def test_the_truth_is_recovered(results):
    assert results.converged
    assert ((results.params - ENTRY) / results.bse).abs().max() < 3
    assert 0.08 < results.acceptance_rate < 0.35


def test_statistics_are_those_of_the_draws(results):
    draws = results.draws[results.bse.dropna().index]
    assert draws.shape == (2000, 3)
    assert_allclose(results.params[draws.columns], draws.mean())
    assert_allclose(results.cov_params().loc[draws.columns, draws.columns], draws.cov())
    assert_allclose(results.conf_int(0.2).dropna(), draws.quantile([0.1, 0.9]).T)


def test_the_summary_shows_priors_and_diagnostics(results):
    text = str(results.summary())
    for part in ("R-hat", "ESS", "norm(0, 0.3)", "(fixed)", "2 x 1,000", "Log-likelihood sd"):
        assert part in text


def test_arviz_finds_the_same_diagnostics(results):
    arviz = pytest.importorskip("arviz")
    exported = results.to_arviz()
    rhat, ess = arviz.rhat(exported), arviz.ess(exported)
    assert list(exported.posterior.data_vars) == list(results.bse.dropna().index)
    assert exported.sample_stats["loglike"].shape == (2, 1000)
    for name in exported.posterior.data_vars:
        assert float(rhat[name]) == pytest.approx(results.rhat[name])
        assert float(ess[name]) == pytest.approx(results.ess[name])


def test_predictions_follow_the_rows_of_any_table(results, data):
    predicted = results.predict()
    assert_array_equal(predicted.isna(), data["period"] <= 10)
    assert (predicted - data["entered"]).std() < 0.7 * data["entered"].std()
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(results.predict(shuffled), predicted[shuffled.index])


def test_latent_states_track_the_simulated_costs(results, data):
    states = results.latent_states()
    truth = data.set_index(["market", "period", "firm"])["latent_cost"][states.index]
    assert len(states) == results.nobs
    assert truth.between(states["lower"], states["upper"]).mean() > 0.85


def test_a_simulation_can_be_fitted_again(results, data):
    simulated = results.simulate(seed=0)
    assert simulated.shape == (len(data), 5)
    assert results.model._with_data(simulated).nobs == results.nobs


def test_a_counterfactual_changes_only_what_it_names(results):
    free = results.counterfactual({"spillover": 0})
    assert (free.params != results.params).sum() == 1
    assert free.forecast("data")["entries"].mean() > results.forecast("data")["entries"].mean()


def test_a_statistic_is_carried_through_the_posterior(results):
    table = results.evaluate(lambda game: {"penalty": game.penalty.item()}, draws=5)
    for key, penalty in table["penalty"].items():
        assert penalty == results.model.solve(results.draws.loc[key]).penalty.item()


def test_saved_and_pickled_results_are_the_same(results, tmp_path):
    results.save(tmp_path / "fit")
    for copy in (de.load(tmp_path / "fit"), pickle.loads(pickle.dumps(results))):
        assert str(copy.summary()) == str(results.summary())
        assert_frame_equal(copy.latent_states(draws=3), results.latent_states(draws=3))


@pytest.mark.filterwarnings("ignore::dynest.ConvergenceWarning")
def test_results_start_another_fit(results):
    again = results.model.fit(start=results, draws=4, burn=0, particles=64, seed=0)
    assert np.abs(again.params["revenue_mean"] - results.params["revenue_mean"]) < 1
