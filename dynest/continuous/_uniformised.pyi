import numpy as np
from numpy.typing import NDArray

LANES: int

def sweep(
    first: NDArray[np.integer],
    target: NDArray[np.integer],
    first_in: NDArray[np.integer],
    source: NDArray[np.integer],
    link: NDArray[np.integer],
    rates: NDArray[np.float64],
    kind: NDArray[np.integer],
    starts: NDArray[np.integer],
    first_interval: NDArray[np.integer],
    slot: NDArray[np.integer],
    span: NDArray[np.float64],
    weight: NDArray[np.float64],
    mean: float,
    tol: float,
    by_link: NDArray[np.float64] | None = ...,
    by_state: NDArray[np.float64] | None = ...,
    directions: NDArray[np.float64] | None = ...,
    along: NDArray[np.float64] | None = ...,
) -> NDArray[np.float64]: ...
