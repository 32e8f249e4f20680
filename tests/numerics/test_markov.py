"""Long-run distributions and spectral radii against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dynest.numerics import markov


@given(st.integers(0, 2**32 - 1))
def test_the_long_run_of_chains_with_cycles_and_closed_classes(seed):
    rng = np.random.default_rng(seed)
    chain = (rng.random((8, 8)) < 0.12) + np.eye(8)[rng.integers(8, size=8)]
    chain /= chain.sum(axis=1, keepdims=True)
    initial = rng.dirichlet(np.ones(8))
    limit = initial @ np.linalg.matrix_power((np.eye(8) + chain) / 2, 2**14)
    assert_allclose(markov.long_run(chain, initial), limit, atol=1e-9)
    assert_allclose(markov.long_run_by_products(lambda x: x @ chain, initial), limit, atol=1e-9)


def test_rare_moves_do_not_round_away():
    assert_allclose(markov.long_run([[1, 1e-20], [3e-20, 1]], np.array([0.5, 0.5])), [0.75, 0.25])


@pytest.mark.parametrize("size", [10, 100])
def test_spectral_radius(size):
    matrix = np.random.default_rng(0).normal(size=(size, size))
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    assert markov.spectral_radius(matrix.__matmul__, size) == pytest.approx(expected)
