from typing import Any

import numpy as np

SCHEMES: tuple[str, ...]
KINDS: tuple[str, ...]

class Process:
    @property
    def dim(self) -> int: ...

class CallbackProcess(Process):
    def __init__(self, methods: Any, dim: int) -> None: ...

class Guide:
    def __init__(
        self, slopes: np.ndarray, offsets: np.ndarray, factor: np.ndarray, levels: int = 0
    ) -> None: ...

class Filter:
    def __init__(
        self,
        process: Process,
        particles: int,
        resampling: str,
        threshold: float,
        guide: Guide | None = None,
    ) -> None: ...
    def loglike(self, spells: np.ndarray, seed: int) -> float: ...
    def sample(self, spells: np.ndarray, seed: int, kind: str, out: np.ndarray) -> float: ...

def resample(resampling: str, weights: np.ndarray, seed: int) -> np.ndarray: ...
