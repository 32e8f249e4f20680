"""Discrete-time games of incomplete information: one engine, and three laws of motion."""

from dynest.discrete.games import DynamicGame, EntryGame, InvestmentGame

__all__ = ["DynamicGame", "EntryGame", "InvestmentGame"]
