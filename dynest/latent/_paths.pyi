import numpy as np

from dynest.latent._quality import QualityProcess

COMPONENTS: int

class PathSampler:
    def __init__(
        self, process: QualityProcess, rates: np.ndarray, paths: int, longest: int
    ) -> None: ...
    def loglike(self, spells: np.ndarray, seed: int, out: np.ndarray | None = None) -> float: ...
