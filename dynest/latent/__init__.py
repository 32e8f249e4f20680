"""Bayesian estimation of games with latent states (Gallant, Hong and Khwaja 2017)."""

from dynest.latent.custom import LatentStateModel
from dynest.latent.entry import LatentEntryGame
from dynest.latent.oblivious import ObliviousGame

__all__ = ["LatentEntryGame", "LatentStateModel", "ObliviousGame"]
