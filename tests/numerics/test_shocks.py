"""Identities that every distribution of the shocks satisfies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dynest as de
from dynest.numerics.shocks import read_shocks

CASES = [("logit", 2), ("logit", 4), ("probit", 2), (stats.t(4), 2), (stats.gumbel_r(0.5, 2), 2)]
SHOCKS = [(read_shocks(*case), case[1]) for case in CASES]


@pytest.mark.parametrize(("shocks", "actions"), SHOCKS)
@given(seed=st.integers(0, 2**32 - 1))
def test_derivatives_and_the_inverse(shocks, actions, seed):
    d, step = np.random.default_rng(seed).uniform(-3, 3, size=(2, 5, actions - 1))
    here, up, down = (shocks.choices(d + h * step) for h in (0, 1e-6, -1e-6))
    assert_allclose(here.ccp.sum(axis=1), 1)
    assert_allclose(shocks.invert(here.ccp), d, atol=1e-8)
    assert_allclose((up.gain - down.gain) / 2e-6, (here.ccp[:, 1:] * step).sum(axis=1), atol=1e-7)
    moved = (up.ccp - down.ccp) / 2e-6
    assert_allclose(moved[:, 1:], np.einsum("nab,nb->na", here.slope, step), atol=1e-7)
    logs, scores = shocks.log_ccp(d)
    assert_allclose(np.exp(logs), here.ccp)
    assert_allclose(here.ccp * np.einsum("nab,nb->na", scores, step), moved, atol=1e-7)


@pytest.mark.parametrize("name", ["logit", "probit"])
def test_far_tails_stay_finite(name):
    shocks, d = read_shocks(name, 2), np.array([[-1e4], [-50], [50], [1e4]])
    assert all(np.isfinite(part).all() for part in [*shocks.choices(d), *shocks.log_ccp(d)])


@pytest.mark.parametrize(
    ("shocks", "actions", "message"),
    [("normal", 2, "frozen"), ("probit", 3, "must be 'logit'"), (stats.cauchy(), 2, "finite mean")],
)
def test_shocks_that_cannot_serve_are_refused(shocks, actions, message):
    with pytest.raises(de.SpecificationError, match=message):
        read_shocks(shocks, actions)
