"""Numerical methods that several families use."""
