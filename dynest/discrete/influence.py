"""How each observation moves an estimate, through the choice probabilities as well as directly."""

from collections.abc import Callable

import numpy as np

from dynest.base.covariance import Influence, sequential_influence
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.first_stage import Cells, FirstStage, cross_product, expected_curvature
from dynest.discrete._solver import Solver
from dynest.discrete.chain import Chain, own_moves
from dynest.discrete.choices import Choices
from dynest.discrete.estimators import response
from dynest.discrete.game import EXACT, Game, Play, Policy, combine


def information(game: Game, cells: Cells, estimate: Estimate) -> np.ndarray:
    """Return the expected information of the likelihood that the last step maximised."""
    slopes = estimate.state["slopes"]
    return cross_product(
        slopes, expected_curvature(game.shocks, estimate.state["d"], cells), slopes
    )


def influence(
    game: Game,
    choices: Choices,
    estimate: Estimate,
    options: FitOptions,
    first_stage: FirstStage | None,
) -> Influence:
    """Return the scores of an estimator; one that stops early takes its `first_stage`, if any."""
    cells, d, slopes = choices.cells, estimate.state["d"], estimate.state["slopes"]
    in_d = game.shocks.log_ccp(d, cells.available)[1]
    scores, jacobian = in_d @ slopes, None
    if options.method not in ("epl", "nfxp"):
        curvature = np.einsum("na,nab,nac->nbc", cells.counts, in_d, in_d)  # by outer products too
        policy = game.rationalize(estimate.state["ccp"])
        if options.finite:
            jacobian = cross_product(slopes, curvature, slopes)
            if game.space.shape[2] > 1:  # a single agent's values are flat in its probabilities
                on_score, on_ccp = _carry(game, cells, estimate, options, policy, curvature)
                scores = scores @ on_score.T
                scores = scores if first_stage is None else scores + first_stage.influence(on_ccp)
        else:  # the sandwich of Aguirregabiria and Mira (2007)
            values = game.evaluate(game.payoffs.at(estimate.params), policy)[0]
            solver = Solver(game, len(estimate.params) + 1)
            linear = response(game, solver, estimate.params, Play(policy, values), tol=1e-10)
            full = (cells.take(linear.differences)[..., :-1] * game.payoffs.scale)[
                ..., options.free
            ]
            jacobian = cross_product(slopes, curvature, full)
    return Influence(scores.reshape(-1, slopes.shape[-1]), choices.market, jacobian, choices.slot)


def _carry(
    game: Game,
    cells: Cells,
    estimate: Estimate,
    options: FitOptions,
    policy: Policy,
    curvature: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the scores and of the first stage's error in the last step."""
    payoffs, slopes = game.payoffs, estimate.state["slopes"]
    solver = Solver(game, len(estimate.params) + 1)
    out = game.blank(game.space.shape[0], len(estimate.params) + 1)
    solver.value(payoffs.design, policy.ccp, policy.shock, *out, 100 * EXACT)
    values = combine(out.levels, estimate.params * payoffs.scale)
    transpose = transposed_jacobian(game, solver, payoffs.at(estimate.params), policy.ccp, values)
    moved = policy.slope @ (out.differences[..., :-1] * payoffs.scale)[..., options.free]
    weighted = np.zeros(moved.shape)
    weighted.reshape(-1, *moved.shape[3:])[cells.place] = curvature @ slopes
    flat = (-1, moved.shape[-1])
    on_score, on_ccp = sequential_influence(
        cross_product(slopes, curvature, slopes),
        transpose(weighted).reshape(flat),
        moved.reshape(flat),
        lambda weights: transpose(policy.slope @ weights.reshape(moved.shape)).reshape(flat),
        options.steps or 1,
    )
    return on_score, on_ccp.reshape(moved.shape)


def transposed_jacobian(
    game: Game, solver: Solver, payoff: np.ndarray, ccp: np.ndarray, values: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the product with the transpose of the value differences' derivative in `ccp`.

    It takes and gives arrays of shape (T, X, J, A - 1, k).
    """
    _, states, players, actions = ccp.shape
    unit = np.broadcast_to(np.eye(actions - 1), (states, players, actions - 1, actions - 1))
    coupling = np.array(
        [solver.linearize(payoff[kind], ccp[kind], unit, values[kind]) for kind in range(len(ccp))]
    ).reshape(-1, states, players * actions, players * (actions - 1))
    moves = own_moves(game, ccp)
    chain, law = Chain(game, moves), game.rules.moves[1][game.space.own]

    def transpose(weights: np.ndarray) -> np.ndarray:
        future = np.zeros_like(weights[:, :, :, 0])
        for player in np.flatnonzero(game.discount):
            for action in range(1, actions):
                contrast = moves.copy()
                contrast[:, :, player] = law[:, player, action] - law[:, player, 0]
                pushed = Chain(game, contrast).push(weights[:, :, player, action - 1])
                future[:, :, player] += game.discount[player] * pushed
            future[:, :, player] = chain.accumulate(future[:, :, player], game.discount[player])
        both = np.concatenate([future[:, :, :, None], weights], axis=3)
        both = both.reshape(*coupling.shape[:3], -1)
        return (coupling.swapaxes(2, 3) @ both).reshape(weights.shape)

    return transpose
