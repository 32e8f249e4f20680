"""Continuous-time games (Blevins and Kim, 2023), from event data or from snapshots."""

from dynest.continuous.games import ContinuousEntryGame, ContinuousGame

__all__ = ["ContinuousEntryGame", "ContinuousGame"]
