import numpy as np

from dynest.latent._filter import Process

def shares(base: np.ndarray, taste: float) -> np.ndarray: ...

class QualityProcess(Process):
    def __init__(
        self,
        counts: np.ndarray,
        shifts: np.ndarray,
        types: np.ndarray,
        constants: np.ndarray,
        base: np.ndarray,
        markdown: np.ndarray,
        up: np.ndarray,
        down: np.ndarray,
        law: np.ndarray,
        taste: float,
        consumers: float,
        entry: int,
    ) -> None: ...
