"""What the three discrete-time models share: from a table and formulas to a game and its fit."""

from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from dynest.base import first_stage
from dynest.base.covariance import Influence
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.first_stage import FirstStage
from dynest.base.markov_game import MarkovGame
from dynest.data.environment import Environment, check_given
from dynest.data.panel import Panel
from dynest.data.primitives import Primitives
from dynest.data.states import StateSpace
from dynest.discrete._solver import Solver
from dynest.discrete.choices import Choices
from dynest.discrete.equilibrium import DiscreteEquilibrium
from dynest.discrete.estimators import Estimator, response
from dynest.discrete.exogenous import Movements, given_chains, joint_chain
from dynest.discrete.game import Game, Play
from dynest.discrete.influence import influence, information
from dynest.discrete.newton import Newton
from dynest.discrete.payoffs import Layout, Wording
from dynest.discrete.plan import Plan, make_plan
from dynest.discrete.rules import Rules, read_discount
from dynest.exceptions import DataError, DataWarning, EquilibriumError, SpecificationError, warn
from dynest.numerics.continuation import random_starts
from dynest.numerics.memory import check_memory
from dynest.numerics.shocks import read_shocks


class DiscreteModel(MarkovGame):
    """A game in which each player's action moves a discrete state of its own."""

    _methods = ("epl", "npl", "two-step", "spectral", "nfxp")
    _stepwise = ("epl", "npl")

    def __init__(
        self,
        data: pd.DataFrame | Primitives,
        rules: Rules,
        wording: Wording,
        own_column: str | None,
        /,
        **arguments: Any,
    ) -> None:
        """Build the game. With no `own_column`, an own state is the last period's action."""
        formulas = [part.formula for part in wording.parts]
        keys = {key: arguments[key] for key in ("market", "time", "player")}
        self._response, self._rules = formulas[0].response, rules
        self._actions, self._own_source = rules.actions.tolist(), own_column
        given = check_given(arguments["transitions"])
        theirs = [self._response, own_column, keys["player"]]
        names = [name for formula in formulas for name in formula.columns] + list(given)
        self._columns = [name for name in dict.fromkeys(names) if name not in theirs]
        self._check_names(keys, given)
        columns = [self._response, *filter(None, [own_column]), *self._columns]
        source = data
        if not isinstance(data, Primitives):
            source = Panel(data, columns, missing=arguments["missing"], **keys)
        super().__init__(source, formulas[0], **arguments)
        discount = read_discount(arguments["discount"], source.players)
        shocks = read_shocks(arguments["shocks"], len(rules.actions), dynamic=bool(discount.any()))
        self._environment = environment = Environment(source, self._columns, given, keys["player"])
        self._space = space = StateSpace(environment, self._own_column or "state", rules.levels)
        named = {label: self._position(label) for formula in formulas for label in formula.rivals}
        layout = Layout(space, rules, wording, named)
        self._plan(discount, 1, prod(layout.shape))

        self._notes += environment.describe()
        self._chains = given_chains(environment)
        if given:  # labelled, so that they also fit a simulated table that lacks some level
            self._arguments["transitions"] = self.transitions
        seen = None
        if isinstance(source, Panel):
            seen = self._read_choices(source)
            self._movements = Movements(environment, source)
            self._chains, notes = self._movements.estimate(self._chains)
            self._notes += notes
        payoffs = layout.build(
            None if seen is None else lambda: seen[1:],
            lambda rows: self._plan(discount, len(space.players), rows),
        )
        self.param_names = payoffs.names
        plan = self._plan(discount, len(payoffs.names), 0)
        chain = joint_chain(environment, self._chains)
        self._game = Game(space, rules, chain, discount, shocks, payoffs, plan)
        if seen is not None:
            blocks, kind, state, action = seen
            place, panel = kind * space.size + state, self._panel
            self._choices = Choices.count(
                self._game, place, action, panel.market[blocks], panel.rows[blocks]
            )
            self.nobs = action.size

    @property
    def transitions(self) -> dict[str, pd.DataFrame]:
        """The transition probabilities of each exogenous state, as given or as estimated."""
        states = self._environment.states
        return {
            name: pd.DataFrame(chain, states[name].levels, states[name].levels, copy=True)
            for name, chain in self._chains.items()
        }

    @property
    def _own_column(self) -> str | None:
        """The name of the own state in a simulated table."""
        return self._own_source

    def _outcomes(self, ccp: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of a forecast, as their expectations in each type and state."""
        outcomes, columns = {}, {self._response: ccp @ self._rules.actions}
        if self._own_column is not None:
            columns[self._own_column] = self._space.own
        for name, values in columns.items():
            outcomes[name] = values.sum(axis=-1)
            for place, label in enumerate(self._space.players):
                outcomes[f"{name}[{label}]"] = values[..., place]
        return outcomes

    def _check_names(self, keys: dict[str, Any], given: Any) -> None:
        if keys["time"] in self._columns:
            raise DataError(
                f"The formula uses {keys['time']!r}, but the game is stationary: payoffs cannot "
                "depend on the date. Use a state that recurs, such as a business-cycle indicator."
            )
        for name in (self._response, self._own_source):
            if name in given:
                raise DataError(
                    f"transitions has a table for {name!r}, which the players control. It takes "
                    "exogenous states only."
                )

    def _plan(self, discount: np.ndarray, terms: int, rows: int) -> Plan:
        """Plan the kernels, or refuse a game whose payoff table or solution would not fit."""
        plan = make_plan(self._space, self._rules, discount, terms)
        types, states, players = self._space.shape
        check_memory(
            max(plan.memory, 8 * rows * (3 * terms + len(self._columns) + 12)),
            f"A game with {players} players, {states:,} states and {types:,} market types",
            self._arguments["max_memory"],
            "Use fewer players, or fewer levels of the states and characteristics.",
        )
        return plan

    def _arrange(self, data: pd.DataFrame) -> Panel:
        own = [self._own_source or self._response] if self._rules.levels > 1 else []
        return Panel(data, own + self._columns, missing=self._arguments["missing"], **self._keys)

    def _locate(self, panel: Panel) -> np.ndarray:
        exogenous, top = self._environment.locate_states(panel), self._rules.levels - 1
        if not top:
            return exogenous
        if self._own_source is not None:
            return self._space.number(exogenous, panel.integers(self._own_source, 0, top))
        last = np.roll(panel.integers(self._response, 0, top), 1, axis=0)
        return np.where(panel.follows, self._space.number(exogenous, last), -1)

    def _read_choices(self, panel: Panel) -> tuple[np.ndarray, ...]:
        """Return the blocks whose state is known, with their types, states and actions."""
        rules, name = self._rules, self._response
        values = panel.integers(name, rules.actions[0], rules.actions[-1])
        action = np.searchsorted(rules.actions, values)
        listed = f"must hold one of the actions {self._actions}"
        panel.refuse(rules.actions[action] != values, listed, name, "Recode it, or add the action.")
        _, kind, state = self._read_table(None)
        blocks = np.flatnonzero(state >= 0)
        if not len(blocks):
            raise DataError(
                "No market has two consecutive periods, so last period's actions are unknown. "
                "Name the column that holds them in lagged=."
            )
        panel.require_variation(name, values[blocks])
        if self._own_source is not None and rules.levels > 1:
            self._check_moves(panel, self._space.own[state], action)
        return blocks, kind[blocks], state[blocks], action[blocks]

    def _check_moves(self, panel: Panel, own: np.ndarray, action: np.ndarray) -> None:
        """Refuse actions that the rules forbid, and report own states that defy the law."""
        if self._rules.available is not None:
            problem = f"holds an action that cannot be taken at that {self._own_source!r}"
            closed = ~self._rules.available[own, action]
            panel.refuse(closed, problem, self._response, "Correct one of the two columns.")
        later = np.flatnonzero(panel.follows)
        odd = self._rules.law[action[later - 1], own[later - 1], own[later]] == 0
        if odd.any():
            self._notes.append(
                f"In {odd.sum():,} of {odd.size:,} rows, {self._own_source!r} cannot have followed "
                f"from the period before, at {panel.where(panel.rows[later][odd])}. The states "
                "are taken as recorded."
            )
            if odd.mean() > 0.02:
                timing = "Check that it is the state at the start of the period."
                warn(f"{self._notes[-1]} {timing}", DataWarning)

    def _solve(self, params: np.ndarray, start: Any) -> DiscreteEquilibrium:
        newton, payoff = Newton(self._game), self._game.payoffs.at(params)
        if start is None:
            return DiscreteEquilibrium(self, params, newton.principal(payoff))
        return DiscreteEquilibrium(self, params, newton.near(payoff, self._read_ccp(start)))

    def _equilibria(self, params: np.ndarray, n_starts: int, rng: np.random.Generator) -> list[Any]:
        starts = self._search_starts(n_starts, rng)
        found = Newton(self._game).search(self._game.payoffs.at(params), starts)
        return [DiscreteEquilibrium(self, params, play) for play in found]

    def _equilibrium(self, estimate: Estimate) -> DiscreteEquilibrium:
        payoff = self._game.payoffs.at(estimate.params)
        play = Newton(self._game).near(payoff, estimate.state["ccp"])
        return DiscreteEquilibrium(self, estimate.params, play)

    def _first_stage(self, name: str) -> FirstStage:
        cells = self._choices.cells
        if name == "logit":
            return first_stage.logit(cells, self._space.features, self._game.available)
        return first_stage.frequency(cells, self._space.shape, self._rules.idle)

    def _estimate(self, options: FitOptions, rng: np.random.Generator) -> Estimate:
        stage, params = self._read_start(options)
        if stage is None:
            assert params is not None
            ccp = self._played(params).ccp
        elif not isinstance(stage, str):
            ccp = stage
        elif stage == "random":
            (ccp,) = random_starts((*self._space.shape, len(self._actions)), 1, rng)
        else:
            ccp = self._first_stage(stage).ccp
        try:
            estimate = Estimator(self._game, self._choices.cells, options).run(ccp, params)
        except SpecificationError as error:
            if isinstance(stage, str) and stage == "logit":
                raise
            # Terms can be collinear at a degenerate start, such as certain or constant play.
            self._estimate(replace(options, method="two-step", start=None, steps=None), rng)
            raise EquilibriumError(
                "From this start the data cannot tell some terms apart, though they can from the "
                "default. Try another start."
            ) from error
        return replace(estimate, notes=estimate.notes + self._cautions(stage, options))

    def _cautions(self, stage: Any, options: FitOptions) -> list[str]:
        """Say how an estimator that stops early depends on its start."""
        if not options.finite:
            return []
        if not isinstance(stage, str):
            return [] if options.method == "epl" else ["The errors take the start as known."]
        if stage == "random":
            return ["WARNING: From a random start, a set number of steps is inconsistent."]
        empty = prod(self._space.shape) - self._choices.cells.counts.any(axis=1).sum()
        if stage == "frequency" and empty:
            share = empty / prod(self._space.shape)
            return [f"{share:.1%} of states are never seen; there the first stage does nothing."]
        return []

    def _influence(self, estimate: Estimate, options: FitOptions) -> Influence:
        stage = None
        if options.finite and options.method != "epl":
            name = self._read_start(options)[0]
            stage = self._first_stage(name) if isinstance(name, str) and name != "random" else None
        return influence(self._game, self._choices, estimate, options, stage)

    def _information(self, estimate: Estimate, options: FitOptions) -> np.ndarray:
        return information(self._game, self._choices.cells, estimate)

    def _played(self, params: np.ndarray) -> Play:
        """Return the likeliest of the default equilibrium and those nearest the first stages."""
        self._panel  # noqa: B018  (refuses a model with no data)
        game, cells = self._game, self._choices.cells
        newton, payoff, found = Newton(game), game.payoffs.at(params), []
        if len(self._space.players) > 1:
            for name in ("logit", "frequency"):
                play, solved = newton.from_ccp(payoff, self._first_stage(name).ccp)
                found += [play] * bool(solved.all())
        with suppress(*[EquilibriumError] * bool(found)):
            found.append(newton.principal(payoff))
        return max(
            found,
            key=lambda play: game.shocks.likelihood(
                cells.take(play.policy.d), cells.counts, cells.available
            )[0],
        )

    def _loglikeobs(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        policy, cells = self._played(params).policy, self._choices.cells
        logs = self._game.shocks.log_ccp(cells.take(policy.d), cells.available)[0]
        return logs.ravel()[self._choices.slot], self._choices.rows

    def _score(self, params: np.ndarray) -> np.ndarray:
        play, game, cells = self._played(params), self._game, self._choices.cells
        linear = response(game, Solver(game, len(params) + 1), params, play)
        d, slopes = cells.take(play.policy.d), cells.take(linear.differences)[..., :-1]
        gradient = game.shocks.likelihood(d, cells.counts, cells.available)[1]
        return np.einsum("na,nak->k", gradient, slopes) * game.payoffs.scale

    def _reweigh(self, weights: np.ndarray) -> None:
        self._choices = self._choices.weighted(weights)
        if len(self._chains) > len(self._environment.tables):
            self._chains = self._movements.estimate(self._chains, weights)[0]
            self._game = replace(self._game, chain=joint_chain(self._environment, self._chains))

    def _fit_facts(self, estimate: Estimate) -> dict[str, Any]:
        return {"Likelihood ratio index": f"{1 - estimate.llf / self._choices.null_loglike():.4f}"}

    def _facts(self) -> dict[str, Any]:
        discount = self._game.discount
        shown = discount[: self._game.plan.discounts]
        return {
            "Markets": f"{self._n_markets:,}",
            "Players": len(discount),
            "States": f"{self._space.size:,}",
            "Discount": ", ".join(f"{factor:g}" for factor in shown),
            "Shocks": self._game.shocks.name,
        }
