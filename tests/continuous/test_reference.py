"""Published figures, the independent estimates on the reference sample, and the real clubs."""

import numpy as np
import pytest
from continuous import games
from numpy.testing import assert_allclose

import dynest as de


@pytest.fixture(scope="module")
def model(sample):
    return de.ContinuousEntryGame(
        sample("continuous5"), games.FIVE_FIRMS, intensities={"size": games.steps(5)}
    )


@pytest.fixture(scope="module")
def npl(model):
    return model.fit()


def test_likelihood_and_activity_at_the_truth(model, values):
    known = values["continuous5"]
    assert model.loglike(known["truth"]) == pytest.approx(known["loglike_at_truth"], abs=1e-6)
    shares = model.solve(known["truth"]).stationary()
    activity = shares @ shares.index.to_frame().drop(columns="size")
    assert_allclose(activity, known["long_run_activity"], atol=1e-7)


@pytest.mark.parametrize("method", ["npl", "nfxp"])
def test_estimates(model, values, method):
    results, known = model.fit(method), values["continuous5"][method]
    assert_allclose(results.params, known["params"], atol=1e-3)
    assert results.llf == pytest.approx(known["llf"], abs=1e-3)
    assert results.llf == pytest.approx(model.loglike(results.params), abs=1e-6)


@pytest.mark.parametrize("start", ["frequency", "random"])
def test_npl_forgets_its_start(model, npl, start):
    assert_allclose(model.fit(start=start, seed=1).params, npl.params, atol=1e-6)


@pytest.mark.parametrize(
    ("entry_cost", "rivalry", "active", "entrants"),
    [
        (1, 0, 3.7185, 0.3781),
        (1, 1, 2.7832, 0.5031),
        (1, 2, 2.0510, 0.5424),
        (0, 1, 2.7385, 0.6523),
        (2, 1, 2.8151, 0.3674),
        (4, 1, 2.8354, 0.1883),
    ],
)
def test_long_run_of_the_six_experiments(entry_cost, rivalry, active, entrants):
    row = games.five_firms(entry_cost, rivalry).forecast(periods=1).loc[1]
    assert_allclose(row[["active", "entries", "exits"]], [active, entrants, entrants], atol=5e-5)


def test_appendix_d_unique_equilibrium():
    (only,) = games.duopoly().equilibria([1.2, -2.4, -0.2, 0.1], n_starts=50)
    assert_allclose(only.ccp[1], [0.8326, 0.3990, 0.1436, 0.5619], atol=5e-5)
    assert_allclose(only.ccp[2], [0.8326, 0.1436, 0.3990, 0.5619], atol=5e-5)
    assert only.spectral_radius < 1


@pytest.mark.parametrize("seed", range(3))
def test_appendix_d_three_equilibria(seed):
    mirror, symmetric, lopsided = sorted(
        games.duopoly().equilibria([2, -4, -1, 0.1], 60, seed), key=lambda play: play.ccp.iloc[0, 1]
    )
    assert_allclose(symmetric.ccp[1], [0.9941, 0.2879, 0.0003, 0.3668], atol=5e-5)
    assert_allclose(lopsided.ccp[1], [0.3596, 0.0033, 0.2944, 0.9654], atol=5e-5)
    assert_allclose(lopsided.ccp[2], [0.9955, 0.0002, 0.8266, 0.0328], atol=5e-5)
    assert_allclose(mirror.ccp, lopsided.ccp.to_numpy()[[0, 2, 1, 3], ::-1], atol=1e-9)
    assert lopsided.spectral_radius < 1 < symmetric.spectral_radius


def test_the_clubs_as_yearly_snapshots(real_data):
    model = de.ContinuousEntryGame(real_data("wholesale_clubs"), games.FIVE_FIRMS)
    npl, nfxp = model.fit("npl"), model.fit("nfxp")
    assert npl.converged and nfxp.converged and model.nobs == 1610 * 11
    assert (np.abs(npl.params - nfxp.params) < 0.25 * nfxp.bse).all()
    assert 0 < nfxp.llf - npl.llf < 0.1
    assert npl.equilibrium.spectral_radius < 1
