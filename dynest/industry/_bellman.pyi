import numpy as np
from numpy.typing import NDArray

def log_values(
    band: NDArray[np.float64],
    below: int,
    demand: NDArray[np.float64],
    surplus: NDArray[np.float64],
    entry_cost: float,
    cost_sd: float,
    discount: float,
    max_firms: int,
    index: NDArray[np.float64],
    slopes: bool,
) -> NDArray[np.float64] | None: ...
