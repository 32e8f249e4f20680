"""What the two continuous-time models share: from a table and formulas to a game and its fit."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dynest.base.arguments import Params, check_choice
from dynest.base.covariance import Influence
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.markov_game import MarkovGame
from dynest.continuous import solver
from dynest.continuous.equilibrium import ContinuousEquilibrium
from dynest.continuous.estimators import Problem, Start
from dynest.continuous.game import Game, Play
from dynest.continuous.influence import influence, linearise
from dynest.continuous.lattice import Lattice
from dynest.continuous.links import Floats, Integers
from dynest.continuous.nature import estimate_intensities, read_drift, read_intensities
from dynest.continuous.rules import read_move_rates, read_rate
from dynest.continuous.samples import MOST_JUMPS, Events, Sample, Snapshots
from dynest.continuous.transitions import Transitions
from dynest.data.environment import Environment, check_given
from dynest.data.formula import Formula, rival_key
from dynest.data.panel import Panel
from dynest.data.primitives import Primitives
from dynest.data.states import StateSpace
from dynest.exceptions import DataError, EquilibriumError, SpecificationError
from dynest.numerics.memory import check_memory
from dynest.numerics.shocks import read_shocks
from dynest.numerics.threads import serial_blas

SAMPLINGS: dict[str, type[Sample]] = {"snapshots": Snapshots, "events": Events}


class ContinuousModel(MarkovGame):
    """A continuous-time game whose players each control one discrete state."""

    _methods = ("npl", "two-step", "nfxp")
    _stepwise = ("npl",)

    def __init__(
        self,
        data: pd.DataFrame | Primitives,
        flow: Formula,
        lump: Formula,
        moves: Integers,
        /,
        **arguments: Any,
    ) -> None:
        """Build the game in which action a takes own state s to ``moves[a, s]``."""
        check_choice("sampling", arguments["sampling"], SAMPLINGS)
        self.sampling: str = arguments["sampling"]
        self._arguments = arguments  # for _arrange; the base class then keeps a copy
        self._own_name, self._law, self._actions = flow.response, moves, range(len(moves))
        self._columns = list(dict.fromkeys([flow.response, *flow.columns, *lump.columns]))
        given = dict(check_given(arguments["intensities"]))
        self._columns += [name for name in given if name not in self._columns]
        source = data if isinstance(data, Primitives) else self._arrange(data)
        super().__init__(source, flow, **arguments)
        discount_rate = read_rate("discount_rate", arguments["discount_rate"])
        shocks = read_shocks(arguments["shocks"], len(moves))
        self._move_rates = read_move_rates(arguments["move_rate"], source.players)

        drift = read_drift(flow.response, given.pop(flow.response, None), moves.shape[1])
        names = [name for name in self._columns if name != flow.response]
        environment = Environment(source, names, given, self._keys["player"])
        self._environment, self._notes = environment, self._notes + environment.describe()
        self._space = StateSpace(environment, flow.response, moves.shape[1])
        self._check_size(len(source.players) + len(names) + 5)
        self._chains = {
            name: read_intensities(name, table, environment.states[name].levels)
            for name, table in environment.tables.items()
        }
        if given:  # labelled, so that they also fit a simulated table that lacks some level
            self._arguments["intensities"] = {**arguments["intensities"], **self.intensities}
        if isinstance(source, Panel):
            self._transitions = self._read_transitions(source)
            self.nobs = len(self._transitions)
            self._estimate_nature(np.ones(self.nobs))
        chains = [self._chains[name] for name in environment.states]
        self._lattice = lattice = Lattice(self._space, chains, drift, moves)
        self._game = Game(
            lattice.links,
            lattice.nature(chains),
            lattice.after,
            lattice.available,
            lattice.alone,
            *self._designs(flow, lump),
            self._move_rates.offset,
            discount_rate,
            shocks,
        )
        if isinstance(source, Panel):
            sampling = SAMPLINGS[self.sampling]
            self._sample = self._transitions.sample(sampling, lattice, environment.market_type)
            self._spells, self._origin = self._transitions.spells(self._sample, lattice)
            self._check_pace(self._move_rates.offset)

    @property
    def intensities(self) -> dict[str, pd.DataFrame]:
        """Nature's intensity matrix for each exogenous state, as given or as estimated."""
        return {
            name: pd.DataFrame(rates - np.diag(rates.sum(axis=1)), levels, levels)
            for name, rates in self._chains.items()
            for levels in [self._environment.states[name].levels]
        }

    @abstractmethod
    def _variables(self, own: Integers, player: Integers, action: Integers) -> dict[str, Any]:
        """Return the model's own formula variables, for rows with these own states (n, players)."""

    @abstractmethod
    def _earns(self, own: Integers) -> np.ndarray:
        """Tell in which own states the flow payoff is paid."""

    @abstractmethod
    def _outlook(self, mass: Floats, rise: float, fall: float) -> dict[str, float]:
        """Return a row of a forecast, from the distribution over states.

        ``rise`` and ``fall`` count the players who left own state 0, or came back, in the period.
        """

    def _arrange(self, data: pd.DataFrame) -> Panel:
        columns = [name for name in self._columns if name != self._keys["player"]]
        return Panel(data, columns, missing=self._arguments["missing"], regular=False, **self._keys)

    def _check_size(self, terms: int) -> None:
        kinds, states, players = self._space.shape
        moves = players * (len(self._law) - 1)
        jumps = moves + sum(min(levels, 10) for levels in self._environment.shape)
        per_kind = (10 * moves + 4 * jumps) * terms + 4 * moves * players
        check_memory(
            8 * states * (kinds * per_kind + 64 * players + 16 * jumps + 1200),
            f"A game with {players} players, {states:,} states and {kinds:,} market types",
            self._arguments["max_memory"],
            "Use fewer players, or fewer levels of the states and characteristics.",
        )

    def _check_pace(self, move_rates: Floats) -> None:
        """Refuse snapshots so far apart, at these rates, that their series cannot be summed."""
        fastest = move_rates.sum() + self._game.links.by_source(self._game.nature[None]).max()
        longest = self._transitions.span.max()
        if self._sample.hides_jumps and fastest * longest > MOST_JUMPS:
            raise SpecificationError(
                f"Snapshots up to {longest:g} units of {self._keys['time']!r} apart leave time for "
                f"{fastest * longest:.2g} chances to move. Measure time in the unit of move_rate, "
                "discount_rate and intensities, such as years."
            )

    def _locate(self, panel: Panel) -> Integers:
        """Return the state of each block."""
        own = panel.integers(self._own_name, 0, self._law.shape[1] - 1)
        return self._space.number(self._environment.locate_states(panel), own)

    def _read_transitions(self, panel: Panel) -> Transitions:
        states, name = self._environment.states, self._own_name
        own = pd.RangeIndex(self._law.shape[1])
        player = self._keys["player"]
        axes = [state.levels.rename(label) for label, state in states.items()]
        axes += [
            own.rename(name if player is None else f"{name} of {player} {label}")
            for label in panel.players
        ]
        codes = np.column_stack(np.unravel_index(self._locate(panel), tuple(map(len, axes))))
        panel.require_variation(name, codes[:, len(states) :])
        transitions = Transitions(panel, codes, axes, self.sampling == "events")
        if not transitions.changed[:, len(states) :].any():
            raise DataError(
                f"Column {name!r} never changes within a market, so no move is seen and nothing "
                "can be estimated. Check the sample and the coding."
            )
        return transitions

    def _estimate_nature(self, weights: Floats) -> None:
        """Estimate the rates that were not given; a replicate keeps to the sample's jumps."""
        seen, chains = self._transitions, dict(self._chains)
        for axis, (name, state) in enumerate(self._environment.states.items()):
            if name in self._environment.tables:
                continue
            start, end = seen.before[:, axis], seen.after[:, axis]
            allowed = np.zeros((len(state.levels),) * 2, dtype=bool)
            allowed[start, end] = start != end
            allowed = chains[name] > 0 if name in chains else allowed
            with serial_blas():
                chains[name] = estimate_intensities(
                    name, SAMPLINGS[self.sampling], allowed, start, end, seen.span, weights
                )
        self._chains = chains

    def _designs(self, flow: Formula, lump: Formula) -> tuple[Floats, Floats, Floats]:
        """Return the terms of the flow payoff, the lump sums and the move rates, and name them."""
        shape = (*self._space.shape, len(self._law) - 1)
        paid = np.broadcast_to(self._earns(self._space.own)[..., None], (*shape[:3], 1))
        is_open = np.broadcast_to(self._law.T[self._space.own][..., 1:] >= 0, shape)
        flows, flow_names = self._design(flow, paid)
        lumps, lump_names = self._design(lump, is_open)
        self.param_names = [*flow_names, *lump_names, *self._move_rates.names]
        if not self.param_names:
            raise SpecificationError("The formulas have no terms. Give the payoff at least one.")
        count, split = len(self.param_names), len(flow_names)
        self._check_size(count)
        terms = (
            np.zeros((*shape[:3], count)),
            np.zeros((*shape, count)),
            np.zeros((shape[2], count)),
        )
        terms[0][paid[..., 0], :split] = flows
        terms[1][is_open, split : split + len(lump_names)] = lumps
        terms[2][:, split + len(lump_names) :] = self._move_rates.design
        return terms

    def _design(self, formula: Formula, cells: np.ndarray) -> tuple[Floats, list[str]]:
        """Evaluate a formula on the marked cells of (kind, state, player, move)."""
        space, source = self._space, self._source

        def columns(kind: Integers, state: Integers, player: Integers, move: Integers) -> Any:
            own = space.own[state]
            return {
                **self._environment.columns(kind, space.exogenous[state], player),
                self._own_name: own[np.arange(len(own)), player],
                **self._variables(own, player, move + 1),
                **self._named_rivals(formula, own, player),
            }

        def observed() -> Any:
            _, kind, state = self._read_table(None)
            block, player, move = np.indices((len(state), *cells.shape[2:])).reshape(3, -1)
            return columns(kind[block], state[block], player, move)

        learned = observed if isinstance(source, Panel) else None
        return formula.design(columns(*np.nonzero(cells)), learned)

    def _named_rivals(self, formula: Formula, own: Integers, player: Integers) -> dict[str, Any]:
        """Return the own state of each rival that is named; a player is no rival to itself."""
        columns = {}
        for label in formula.rivals:
            position = self._position(label)
            columns[rival_key(label)] = own[:, position] * (player != position)
        return columns

    def _read(self, params: Params, base: np.ndarray | None = None) -> np.ndarray:
        values = super()._read(params, base)
        for name, value, is_rate in zip(self.param_names, values, self._game.is_rate, strict=True):
            if is_rate and not np.isnan(value):
                read_rate(name, float(value))
        return values

    def _play(self, params: Floats, start: Any = None) -> Play:
        payoffs = self._game.payoffs(params)
        if start is None:
            return solver.principal(self._game, payoffs)
        return solver.near(self._game, payoffs, self._read_ccp(start))

    def _solve(self, params: np.ndarray, start: Any) -> ContinuousEquilibrium:
        return ContinuousEquilibrium(self, params, self._play(params, start).values)

    def _equilibria(self, params: np.ndarray, n_starts: int, rng: np.random.Generator) -> list[Any]:
        game = self._game
        found = solver.search(game, game.payoffs(params), self._search_starts(n_starts, rng))
        return [ContinuousEquilibrium(self, params, play.values) for play in found]

    def _equilibrium(self, estimate: Estimate) -> ContinuousEquilibrium:
        play = solver.near(self._game, self._game.payoffs(estimate.params), estimate.state["ccp"])
        return ContinuousEquilibrium(self, estimate.params, play.values)

    @property
    def _problem(self) -> Problem:
        return Problem(self._game, self._sample, self._spells, self._space, self.param_names)

    def _estimate(self, options: FitOptions, rng: np.random.Generator) -> Estimate:
        problem = self._problem
        problem.check_move_rates(options)
        start = self._begin(options, rng)
        if options.method == "nfxp":
            return problem.nested(start, options)
        return problem.sequential(start, options)

    def _begin(self, options: FitOptions, rng: np.random.Generator) -> Start:
        stage, params = self._read_start(options, self._game.is_rate * 1.0)
        if params is None:
            assert stage is not None
            return self._problem.begin(stage, options, rng)
        ccp = stage if isinstance(stage, np.ndarray) else self._play(params).ccp
        return Start(ccp, self._game.move_rates(params), params)

    def _influence(self, estimate: Estimate, options: FitOptions) -> Influence:
        scores, jacobian = influence(self._problem, estimate, options)
        return Influence(scores, self._transitions.market, jacobian)

    def _information(self, estimate: Estimate, options: FitOptions) -> np.ndarray:
        rates, derivatives = linearise(self._problem, estimate, options.free)
        return self._sample.information(rates, self._game.to_links(derivatives))

    def _played(self, params: Floats) -> Play:
        """Return the equilibrium at which the likelihood of ``params`` is taken."""
        self._panel  # noqa: B018  (refuses a model with no data)
        self._check_pace(self._game.move_rates(params))
        return self._play(params)

    def _loglikeobs(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = self._played(params).rates
        return self._sample.loglikeobs(rates), self._panel.rows[self._transitions.last, 0]

    def _score(self, params: np.ndarray) -> np.ndarray:
        play = self._played(params)
        seen = self._sample.evaluate(play.rates)
        if not np.isfinite(seen.value):
            raise EquilibriumError(
                "The likelihood is zero at these parameters, so it has no score."
            )
        return np.einsum("tl,tlp->p", seen.gradient, self._game.to_links(play.sensitivities()[1]))

    def _reweigh(self, weights: np.ndarray) -> None:
        counts = weights[self._transitions.market]
        self._sample = self._sample.weighted(counts)
        self._spells = self._spells.weighted(counts[self._origin])
        self._estimate_nature(counts)
        chains = [self._chains[name] for name in self._environment.states]
        self._game = replace(self._game, nature=self._lattice.nature(chains))

    def _facts(self) -> dict[str, Any]:
        rates = self._move_rates
        given = ", ".join(f"{rate:g}" for rate in pd.unique(rates.offset[rates.offset > 0]))
        return {
            "Sampling": self.sampling,
            "Markets": f"{self._n_markets:,}",
            "Players": len(self._space.players),
            "States": f"{self._space.size:,}",
            "Discount rate": f"{self._game.discount_rate:g}",
            "Move rate": ", ".join(filter(None, [given, "estimated" * bool(rates.names)])),
            "Shocks": self._game.shocks.name,
        }
