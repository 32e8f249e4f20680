"""Models that several test files share."""

import numpy as np
import pytest

import dynest as de


@pytest.fixture(scope="session")
def reference(sample):
    """The model of the reference sample."""
    return de.IndustryDynamics(sample("industry"), "firms ~ 1", grid=np.geomspace(0.5, 5, 200))


@pytest.fixture(scope="session")
def local():
    """The bundled panel."""
    return de.datasets.load("local_industry")


@pytest.fixture(scope="session")
def fitted(local):
    """A fit with market characteristics, on a coarse grid."""
    return de.IndustryDynamics(local, "firms ~ income + C(region)", surplus_levels=3, grid=60).fit()
