"""Estimation of dynamic games, in the style of statsmodels."""

from importlib import import_module
from typing import Any

from dynest._version import __version__  # noqa: F401

_HOMES = {
    "exceptions": "ConvergenceWarning DataError DataWarning EquilibriumError SpecificationError",
    "discrete": "DynamicGame EntryGame InvestmentGame",
    "industry": "IndustryDynamics",
    "continuous": "ContinuousEntryGame ContinuousGame",
    "latent": "LatentEntryGame LatentStateModel ObliviousGame",
    "data.turnover": "describe",
    "data.binning": "discretize",
    "base.comparison": "compare",
    "base.saving": "load",
    "studies.monte_carlo": "monte_carlo",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("dynest.datasets")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"dynest.{home}"), name)
    raise AttributeError(name)
