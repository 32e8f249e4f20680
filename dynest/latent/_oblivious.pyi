import numpy as np

TABLES: tuple[str, ...]

def solve(
    base: np.ndarray,
    rivals: np.ndarray,
    taste: float,
    efficiency: float,
    depreciation: float,
    discount: float,
    investment_cost: float,
    consumers: float,
    income: float,
    marginal_cost: float,
    entry: int,
) -> tuple[float, float, np.ndarray]: ...
