import numpy as np

from dynest.latent._filter import Process

def revenue_shares(firms: int, approval: float) -> np.ndarray: ...
def solve(
    design: np.ndarray,
    cost_means: np.ndarray,
    cost_sds: np.ndarray,
    revenue_mean: float,
    revenue_sd: float,
    persistence: float,
    spillover: float,
    discount: float,
    approval: float,
) -> tuple[float, float, float, int, float]: ...

class EntryProcess(Process):
    def __init__(
        self,
        entered: np.ndarray,
        revenue: np.ndarray,
        exog: np.ndarray,
        elapsed: np.ndarray,
        games: np.ndarray,
        rate: float,
        coefficients: np.ndarray,
        penalties: np.ndarray,
        persistence: float,
        scale: float,
        decay: float,
        spillover: float,
        approval: float,
    ) -> None: ...
    def known_costs(self) -> np.ndarray: ...
