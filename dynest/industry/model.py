"""The industry-dynamics model: from a table of counts and demand to arrays, and back."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dynest.base.arguments import check_choice, check_count
from dynest.base.covariance import Influence
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.likelihood import LikelihoodModel
from dynest.base.results import Results
from dynest.data.columns import preview
from dynest.data.environment import Environment
from dynest.data.formula import Formula
from dynest.data.panel import Panel
from dynest.data.primitives import Primitives, offered
from dynest.exceptions import DataError, SpecificationError
from dynest.industry.demand import DemandGrid, Floats, Integers
from dynest.industry.equilibrium import IndustryEquilibrium
from dynest.industry.estimator import estimate
from dynest.industry.fidelity import review_fit
from dynest.industry.inference import influence, naive_information
from dynest.industry.interpolation import MAX_NODES
from dynest.industry.likelihood import Moves, Sample, count_part, demand_part
from dynest.industry.results import IndustryResults
from dynest.industry.specification import Specification
from dynest.numerics.memory import check_memory

_MOST_FIRMS = 500  # beyond about twice this, binomial coefficients overflow


class Table(NamedTuple):
    """A checked table: each market-period's count and grid point, each market's design row."""

    panel: Panel
    firms: Integers
    state: Integers
    design: Floats
    traits: dict[str, Any]  # each market's characteristics


class IndustryDynamics(LikelihoodModel):
    """Entry and exit of identical firms, estimated from their number in each market.

    This is the model of Abbring, Campbell, Tilly and Yang (2018). A firm among ``n`` earns
    ``exp(x'b) * demand * surplus[n] / n``. Staying costs ``exp(W)`` and entering costs
    ``entry_cost * exp(W)`` more, where the market's shock ``W`` is normal with deviation
    ``cost_sd`` and ``exp(W)`` has mean one. Log demand is a random walk with drift.

    The parameters are ``surplus[1]``, ..., ``entry_cost``, ``cost_sd``, the formula's columns,
    ``demand_drift`` and ``demand_sd``. The methods of `fit` are ``"nfxp"``, full maximum
    likelihood, and ``"two-step"``, which estimates the demand process from demand alone.

    Parameters
    ----------
    data : DataFrame
        A row for each market and period.
    formula : str
        The count of firms on the left; on the right ``x``, which must be constant within a market.
        The surplus levels absorb the intercept.
    market, time, demand : str
        The names of the columns.
    max_firms : int, optional
        The most firms that a market can hold; by default the largest count in the data.
    surplus_levels : int, optional
        The number of surplus parameters, by default `max_firms`. The last serves all larger counts.
    grid : int or array
        Levels of demand, evenly spaced in logs; or their number, from the lowest demand / 1.25 to
        the highest * 1.25. Demand goes to the nearest level.
    demand_lag : {1, 0}
        Whether the move from one count to the next answers to the earlier row's demand (1), or to
        the later row's (0).
    discount : float
    missing : {"drop", "raise"}
        What to do with a row that has a gap in a column in use.
    max_memory : float, optional
        In gigabytes. A larger problem is refused; the default follows the machine.

    Attributes
    ----------
    max_firms, surplus_levels, demand_lag : int
    grid : ndarray
    discount : float

    Examples
    --------
    >>> import dynest as de
    >>> data = de.datasets.load("local_industry")
    >>> results = de.IndustryDynamics(data, "firms ~ income + C(region)", surplus_levels=3).fit()
    >>> results.converged
    True
    """

    _methods = ("nfxp", "two-step")
    _results = IndustryResults
    _rounded = False  # whether the grid only approximates the data's demand

    def __init__(
        self,
        data: pd.DataFrame | Primitives,
        formula: str,
        *,
        market: str = "market",
        time: str = "period",
        demand: str = "demand",
        max_firms: int | None = None,
        surplus_levels: int | None = None,
        grid: int | ArrayLike = 200,
        demand_lag: int = 1,
        discount: float = 1 / 1.05,
        missing: str = "drop",
        max_memory: float | None = None,
    ) -> None:
        _check_arguments(max_firms, surplus_levels, demand_lag, discount)
        self._formula = main = Formula(formula, offered(data, demand))
        self._market, self._time, self._demand, self._missing = market, time, demand, missing
        if len({market, time, demand, main.response}) < 4:
            raise SpecificationError("The market, time, demand and count must be four columns.")
        for name in {demand, main.response} & set(main.columns):
            raise SpecificationError(
                f"Column {name!r} changes over time, so it cannot be on the right of the formula: "
                "surplus is already proportional to demand, and has a level for each count."
            )
        source = data if isinstance(data, Primitives) else self._read_panel(data)
        self.max_firms = _most_firms(source, main.response, max_firms)
        self.surplus_levels = int(surplus_levels or self.max_firms)
        if self.surplus_levels > self.max_firms:
            raise SpecificationError(
                f"The data never reach surplus[{self.surplus_levels}]: surplus_levels must not "
                f"exceed max_firms, which is {self.max_firms}."
            )
        self.demand_lag, self.discount = int(demand_lag), float(discount)
        self._environment = Environment(source, main.columns, None, None)
        self._grid = self._make_grid(source, grid, max_memory)
        super().__init__(
            source,
            main,
            market=market,
            time=time,
            demand=demand,
            max_firms=self.max_firms,
            surplus_levels=self.surplus_levels,
            grid=self.grid,
            demand_lag=self.demand_lag,
            discount=self.discount,
            missing=missing,
            max_memory=max_memory,
        )
        self._notes += self._environment.describe()
        design, terms = self._design(self._traits(np.arange(self._environment.n_types)))
        self._spec = Specification(
            self._grid, self.max_firms, self.surplus_levels, self.discount, design, terms
        )
        self.param_names = self._spec.names
        if clash := [term for term in terms if self.param_names.count(term) > 1]:
            raise SpecificationError(f"The term {clash[0]!r} has a parameter's name. Rename it.")
        if isinstance(source, Panel):
            self._sample = self._collect(self._read_table(None))
            self.nobs = len(self._sample.rows)
            self._rounded = self._grid.rounds(source.numbers(demand))

    @property
    def grid(self) -> Floats:
        """The levels of demand."""
        return self._grid.points.copy()

    def _read_panel(self, data: pd.DataFrame) -> Panel:
        columns = [self._formula.response, self._demand, *self._formula.columns]
        panel = Panel(
            data, columns, market=self._market, time=self._time, player=None, missing=self._missing
        )
        panel.refuse(
            panel.numbers(self._demand) <= 0,
            "must be positive, since demand grows in logs",
            self._demand,
            "Give demand in levels, and drop the markets that have none.",
        )
        for name in self._formula.columns:
            panel.refuse(
                panel.changes(panel.codes(name)[0]),
                "changes over time, but a market characteristic must be constant",
                name,
                "Replace it with its market mean, or with its first value.",
            )
        return panel

    def _make_grid(
        self, source: Panel | Primitives, grid: Any, max_memory: float | None
    ) -> DemandGrid:
        given = DemandGrid(grid) if np.ndim(grid) else None
        if given is None:
            check_count("grid, as a number of points,", grid, least=3)
        size = int(grid) if given is None else given.size
        types = self._environment.n_types
        # Tables of slopes or of moves at the nodes, an equilibrium, and the widest demand band.
        per_point = 3 * (min(types, MAX_NODES) * (self.max_firms + 5) + types) * self.max_firms
        check_memory(
            8 * size * (per_point + 16 * size),
            f"A model with {size:,} grid points and up to {self.max_firms} firms",
            max_memory,
            "Use a coarser grid, or a smaller max_firms.",
        )
        if given is not None:
            return given
        if isinstance(source, Primitives):
            raise SpecificationError(
                "A model with no data needs the levels of demand, as in "
                "grid=np.geomspace(0.5, 5, 200)."
            )
        return DemandGrid.around(source.numbers(self._demand), size)

    def _traits(self, kind: Integers) -> dict[str, Any]:
        """Return the characteristics of markets of these types."""
        return self._environment.columns(kind, 0 * kind, 0 * kind)

    def _design(self, traits: dict[str, Any]) -> tuple[Floats, list[str]]:
        """Evaluate the formula, without its intercept; a row for each entry of `traits`."""
        kinds = self._environment.market_type
        if isinstance(self._source, Panel):
            kinds = kinds[self._source.market]
        matrix, names = self._formula.design(
            traits or {"market": np.zeros(1)}, lambda: self._traits(kinds)
        )
        kept = [k for k, name in enumerate(names) if name != "Intercept"]
        return matrix[:, kept], [names[k] for k in kept]

    def _read_table(self, data: pd.DataFrame | None) -> Table:
        """Check the model's own table, or another, whose markets may be of new types."""
        panel = self._panel if data is None else self._read_panel(data)
        firms = panel.integers(self._formula.response)[:, 0]
        panel.refuse(
            firms > self.max_firms,
            f"is above max_firms, which is {self.max_firms}",
            self._formula.response,
            f"Build the model with max_firms={firms.max()}, or drop those markets.",
        )
        demand, points = panel.numbers(self._demand)[:, 0], self._grid.points
        panel.refuse(
            self._grid.outside(demand),
            f"lies outside the grid, which runs from {points[0]:.6g} to {points[-1]:.6g}",
            self._demand,
            f"Build the model with a grid that covers {demand.min():.6g} to {demand.max():.6g}.",
        )
        if data is None:
            kind = self._environment.market_type
            design, traits = self._spec.design[kind], self._traits(kind)
        else:
            design, traits = self._new_markets(panel)
        return Table(panel, firms, self._grid.locate(demand), design, traits)

    def _new_markets(self, panel: Panel) -> tuple[Floats, dict[str, Any]]:
        """Evaluate the formula beside the known markets, so that it keeps their levels."""
        environment, traits, stacked = self._environment, {}, {}
        if not environment.characteristics:
            return np.zeros((len(panel.markets), 0)), {}
        for name, variable in environment.characteristics.items():
            known = environment.traits[name][:, 0]
            if variable.categorical:
                codes = variable.locate(panel, name)[panel.starts, 0]
                stacked[name] = variable.take(np.r_[known, codes])
            else:
                stacked[name] = np.r_[variable.take(known), panel.numbers(name)[panel.starts, 0]]
            traits[name] = stacked[name][len(known) :]
        design, terms = self._design(stacked)
        if terms != self._spec.terms:
            raise DataError(
                "The table has a level that the model does not know: it would add the terms "
                f"{preview(term for term in terms if term not in self._spec.terms)}. Drop those "
                "markets."
            )
        return design[environment.n_types :], traits

    def _collect(self, table: Table) -> Sample:
        panel, firms, state = table[:3]
        later = np.flatnonzero(panel.follows)
        if not len(later):
            raise DataError(
                f"No market has two consecutive values of {self._time!r}, so the table holds no "
                "transition. The model needs a panel."
            )
        markets = panel.market[later]
        kind, seen = self._environment.market_type[markets], state[later - self.demand_lag]
        return Sample(
            Moves.collect(kind, seen, firms[later - 1], firms[later]),
            Moves.collect(state[later - 1], state[later]),
            markets,
            panel.rows[later, 0],
            np.ones(len(later)),
        )

    def _estimate(self, options: FitOptions, rng: np.random.Generator) -> Estimate:
        start, given = options.start, np.full(len(self.param_names), np.nan)
        if isinstance(start, str):
            check_choice("start", start, ["random"])
        elif isinstance(start, Results | IndustryEquilibrium):
            given = start.params.reindex(self.param_names).to_numpy()
        elif start is not None:
            given = self._read(start, given)
        spec, sample = self._spec, self._sample
        found = estimate(spec, sample, options, given, rng if isinstance(start, str) else None)
        if not (found.converged and self._rounded and self._weights is None):
            return found
        notes = review_fit(spec, sample, found.params, options.free, self._panel, self._demand)
        return replace(found, notes=[*notes, *found.notes])

    def _influence(self, estimate: Estimate, options: FitOptions) -> Influence:
        return influence(self._spec, self._sample, estimate.params, options)

    def _information(self, estimate: Estimate, options: FitOptions) -> Floats:
        return naive_information(self._spec, self._sample, estimate.params, options)

    def _loglikeobs(self, params: Floats) -> tuple[Floats, Integers]:
        self._panel  # noqa: B018  (refuses a model with no data)
        spec, sample = self._spec, self._sample
        counts = count_part(spec, sample, params, slopes=False).loglike[sample.counts.of]
        return counts + demand_part(spec, sample, params).loglike[sample.demand.of], sample.rows

    def _score(self, params: Floats) -> Floats:
        self._panel  # noqa: B018
        spec, sample = self._spec, self._sample
        counts, demand = count_part(spec, sample, params), demand_part(spec, sample, params)
        if np.isinf(counts.loglike).any():
            return np.full(len(params), np.nan)
        ones = np.ones(self.nobs)
        return sample.counts.tally(ones) @ counts.scores + sample.demand.tally(ones) @ demand.scores

    def _reweigh(self, weights: Floats) -> None:
        self._sample = self._sample.reweigh(weights)

    def _solve(self, params: Floats, start: Any) -> IndustryEquilibrium:
        return IndustryEquilibrium(self, params)

    def _predict(self, equilibrium: Any, data: pd.DataFrame | None) -> pd.Series:
        table = self._read_table(data)
        panel, later = table.panel, np.flatnonzero(table.panel.follows)
        index, kind = equilibrium._of_design(table.design)
        state = table.state[later - self.demand_lag]
        values = equilibrium._game.log_values(index)[kind[panel.market[later]], state]
        chances = equilibrium._chain.next_counts(values, table.firms[later - 1])
        expected = panel.to_rows(chances @ np.arange(self.max_firms + 1)[:, None], later)
        return pd.Series(expected, panel.table.index, name=self._formula.response)

    def _facts(self) -> dict[str, Any]:
        return {
            "Markets": f"{self._n_markets:,}",
            "Most firms": self.max_firms,
            "Demand grid": f"{self._grid.size} points",
            "Demand lag": self.demand_lag,
            "Discount": f"{self.discount:.4g}",
        }

    def _first_rows(self, initial: Any) -> pd.DataFrame:
        """Complete a table or dict of starting points with the keys that it may leave out."""
        if isinstance(initial, Mapping | pd.Series):
            given = dict(initial)
            lengths = {np.size(value) for value in given.values() if np.ndim(value)}
            if len(lengths) > 1:
                raise DataError("The lists in initial must be of one length, a value a market.")
            initial = pd.DataFrame(given, index=None if lengths else [0])
        elif not isinstance(initial, pd.DataFrame):
            raise SpecificationError(
                "initial must be a table, a dict of its columns or 'data', not "
                f"{type(initial).__name__}. Give the number of periods as periods=."
            )
        names = offered(initial)
        keys = {self._market: np.arange(1, len(initial) + 1), self._time: 1}
        return initial.assign(**{name: value for name, value in keys.items() if name not in names})


def _check_arguments(max_firms: Any, surplus_levels: Any, demand_lag: Any, discount: Any) -> None:
    for name, value in (("max_firms", max_firms), ("surplus_levels", surplus_levels)):
        if value is not None:
            check_count(name, value)
    if demand_lag not in (0, 1):
        raise SpecificationError(
            f"demand_lag must be 1 (counts answer to the earlier row's demand) or 0 (to the later "
            f"row's), not {demand_lag!r}."
        )
    if not (isinstance(discount, Real) and 0 < float(discount) < 1):
        raise SpecificationError(f"discount must lie strictly between 0 and 1, not {discount!r}.")


def _most_firms(source: Panel | Primitives, response: str, max_firms: int | None) -> int:
    if max_firms is None and isinstance(source, Panel):
        counts = source.integers(response)
        source.require_variation(response, counts)
        max_firms = counts.max()
    elif max_firms is None:
        max_firms = len(source.players)
        if max_firms == 1:
            raise SpecificationError("A model with no data needs max_firms, as in max_firms=5.")
    if max_firms > _MOST_FIRMS:
        raise SpecificationError(
            f"max_firms is {max_firms:,}, but the model is one of oligopoly and takes at most "
            f"{_MOST_FIRMS}. Check that {response!r} counts firms, or drop the largest markets."
        )
    return int(max_firms)
