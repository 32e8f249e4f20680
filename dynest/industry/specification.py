"""Where each parameter sits in the vector, and the region in which the game is the paper's."""

from dataclasses import dataclass

import numpy as np

from dynest.exceptions import SpecificationError
from dynest.industry.demand import DemandGrid, Floats
from dynest.industry.values import Game

DRIFT, DEMAND_SD = -2, -1
DEMAND = slice(DRIFT, None)
ROUNDING = 1e-12


@dataclass(frozen=True)
class Specification:
    """The model without its data; ``design`` has a row for each market type, and no intercept."""

    grid: DemandGrid
    max_firms: int
    levels: int
    discount: float
    design: Floats
    terms: list[str]

    @property
    def names(self) -> list[str]:
        """The parameters, in order."""
        surplus = [f"surplus[{n}]" for n in range(1, self.levels + 1)]
        return [*surplus, "entry_cost", "cost_sd", *self.terms, "demand_drift", "demand_sd"]

    @property
    def coefficients(self) -> slice:
        """The positions of the formula's parameters."""
        return slice(self.levels + 2, DRIFT)

    @property
    def positive(self) -> np.ndarray:
        """Which parameters must exceed zero."""
        mask = np.ones(self.levels + len(self.terms) + 4, dtype=bool)
        mask[self.coefficients] = mask[DRIFT] = False
        return mask

    @property
    def of_demand(self) -> np.ndarray:
        """Which parameters describe the demand process."""
        return np.arange(len(self.positive)) >= len(self.positive) + DRIFT

    def per_firm(self, params: Floats) -> Floats:
        """Return ``surplus[n] / n`` for each level."""
        return params[: self.levels] / np.arange(1, self.levels + 1)

    def index(self, params: Floats) -> Floats:
        """Return the log surplus multiplier of each market type."""
        return self.design @ params[self.coefficients]

    def game(self, params: Floats) -> Game:
        """Describe the game at these parameters, refusing any outside the model's region."""
        self.check(params)
        entry_cost, cost_sd = params[self.levels : self.levels + 2]
        surplus = np.array(params[: self.levels])
        drift, demand_sd = params[DEMAND]
        return Game(
            self.grid, self.max_firms, self.discount, surplus, entry_cost, cost_sd, drift, demand_sd
        )

    def check(self, params: Floats) -> None:
        """Refuse parameters outside the model's region; a NaN stands for any value."""
        names = self.names
        for k in np.flatnonzero(self.positive & (params <= 0)):
            if k != self.levels:
                raise SpecificationError(f"{names[k]} must be positive, not {params[k]:g}.")
            if params[k] < 0:
                raise SpecificationError(f"entry_cost must be 0 or more, not {params[k]:g}.")
        per_firm = self.per_firm(params)
        known = np.flatnonzero(~np.isnan(per_firm))
        rises = np.flatnonzero(per_firm[known[1:]] > per_firm[known[:-1]] * (1 + ROUNDING))
        if len(rises):
            fewer, more = known[rises[0] : rises[0] + 2]
            raise SpecificationError(
                f"Surplus per firm must not rise with the number of firms, but {names[fewer]} / "
                f"{fewer + 1} is {per_firm[fewer]:.6g} and {names[more]} / {more + 1} is "
                f"{per_firm[more]:.6g}. Lower {names[more]}, or raise {names[fewer]}."
            )
