import numpy as np

def climb(
    probit: bool,
    design: np.ndarray,
    offset: np.ndarray,
    counts: np.ndarray,
    start: np.ndarray,
    tol: float,
    ridge: float,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray, np.ndarray] | None:
    """Maximise the likelihood of counts (n, 2) at ``d = design @ x + offset``.

    Returns x, the value, gradient and information there, and d; or None if full Newton steps
    do not converge. The stopping rule is that of `dynest.numerics.optimize.maximize`.
    """
