"""The errors and warnings that dynest raises."""

import inspect
import warnings
from pathlib import Path


class DataError(ValueError):
    """The table cannot be read as the model's data."""


class SpecificationError(ValueError):
    """The formula or an argument does not describe a model that can be estimated."""


class EquilibriumError(RuntimeError):
    """No equilibrium was found, or the one being followed ceased to exist."""


class ConvergenceWarning(UserWarning):
    """An estimator stopped short of its solution, so its numbers are not estimates."""


class DataWarning(UserWarning):
    """Part of the table was left out, or was read by a rule that the user should know of."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first line outside the package."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
