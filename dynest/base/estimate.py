"""What passes between `fit`, a family's estimator and the results."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

Row = tuple[np.ndarray, float, float]
"""One iteration: the parameters, the log-likelihood and the size of the step."""


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of `fit`."""

    method: str
    start: Any  # None, a name, probabilities, parameters or earlier results
    steps: int | None
    tol: float
    maxiter: int
    fixed: np.ndarray  # the held value of each parameter, or NaN
    extra: dict[str, Any] = field(default_factory=dict)  # the family's own options

    @cached_property
    def free(self) -> np.ndarray:
        """Which parameters are estimated."""
        return np.isnan(self.fixed)

    @property
    def finite(self) -> bool:
        """Whether the estimator stops after a set number of steps, and so depends on its start."""
        return self.steps is not None or self.method == "two-step"

    def expand(self, free_values: np.ndarray) -> np.ndarray:
        """Return all parameters, given the free ones."""
        params = self.fixed.copy()
        params[self.free] = free_values
        return params


@dataclass(frozen=True)
class Estimate:
    """Where an estimator ended."""

    params: np.ndarray  # all of them, the fixed ones too
    llf: float
    converged: bool
    history: list[Row]
    message: str = ""  # why it did not converge, and what to try
    state: dict[str, Any] = field(default_factory=dict)  # arrays that only the family reads
    notes: list[str] = field(default_factory=list)  # for the summary
