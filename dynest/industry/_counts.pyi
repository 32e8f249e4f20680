import numpy as np
from numpy.typing import NDArray

def observed_moves(
    table: NDArray[np.float64],
    weights: NDArray[np.float64],
    moves: NDArray[np.intp],
    entry_cost: float,
    cost_sd: float,
) -> NDArray[np.float64]: ...
def next_counts(
    log_v: NDArray[np.float64], firms: NDArray[np.intp], entry_cost: float, cost_sd: float
) -> NDArray[np.float64]: ...
def staying_probability(
    log_v: NDArray[np.float64], firms: NDArray[np.intp], shock: NDArray[np.float64]
) -> NDArray[np.float64]: ...
