"""R-hat and effective sample size against ArviZ."""

import numpy as np
import pytest
from scipy import signal

from dynest.latent import diagnostics


def chains(count, length, persistence, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((count, length))
    return signal.lfilter([1], [1, -persistence], shocks)


CASES = {
    "independent": chains(4, 1000, 0),
    "slow": chains(4, 1000, 0.98),
    "antithetic": chains(2, 500, -0.7),
    "odd length": chains(3, 101, 0.5),
    "short": chains(4, 12, 0.3),
    "apart": chains(4, 400, 0.5) + np.arange(4)[:, None],
    "unequal scales": chains(4, 400, 0.5) * np.arange(1, 5)[:, None],
    "heavy tails": chains(4, 400, 0.8) / chains(4, 400, 0, seed=1),
    "rejections": np.repeat(chains(4, 100, 0.5), 5, axis=1),
}


@pytest.mark.parametrize("draws", CASES.values(), ids=CASES)
def test_agreement_with_arviz(draws):
    arviz = pytest.importorskip("arviz")
    assert diagnostics.rhat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-10)
    assert diagnostics.ess(draws) == pytest.approx(float(arviz.ess(draws)), rel=1e-8)


def test_effective_size_of_an_autoregression():
    assert diagnostics.ess(chains(4, 20_000, 0.8)) == pytest.approx(80_000 / 9, rel=0.1)


def test_chains_that_never_move_do_not_pass():
    assert diagnostics.rhat(np.ones((4, 100))) == np.inf
    assert diagnostics.rhat(np.arange(4.0)[:, None] * np.ones(100)) == np.inf


def test_one_drifting_chain_is_split_and_caught():
    assert diagnostics.rhat(chains(1, 400, 0) + np.linspace(0, 4, 400)) > 1.2
