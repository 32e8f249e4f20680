"""Each transition's part in an estimate, with the effect of the estimated hazards included."""

import numpy as np

from dynest.base.covariance import sequential_influence
from dynest.base.estimate import Estimate, FitOptions
from dynest.continuous.estimators import Problem
from dynest.continuous.game import Play
from dynest.continuous.links import Floats


def linearise(problem: Problem, estimate: Estimate, free: np.ndarray) -> tuple[Floats, Floats]:
    """Return the rates at the estimate, and the hazards' derivatives that the estimator used."""
    game, state = problem.game, estimate.state
    if "beliefs" not in state:
        play = _play(problem, estimate)
        return play.rates, play.sensitivities()[1][..., free]
    index = game.index(state["beliefs"], state["move_rates"])
    move_rates = game.move_rates(estimate.params)
    choices = game.choices(index.at(estimate.params))
    derivatives = game.hazard_derivatives(choices, move_rates, index.design)
    return game.rates(choices.ccp[..., 1:] * move_rates[:, None]), derivatives[..., free]


def influence(
    problem: Problem, estimate: Estimate, options: FitOptions
) -> tuple[Floats, Floats | None]:
    """Return scores and a Jacobian, for which the error is ``solve(jacobian, scores.sum(0))``."""
    game, sample, free = problem.game, problem.sample, options.free
    rates, response = linearise(problem, estimate, free)
    if options.method == "nfxp":
        return sample.scores(rates, game.to_links(response)), None
    play = _play(problem, estimate)
    if not options.finite:
        # Proposition 4. The equilibrium's full response is the pseudo one plus the feedback.
        both = np.concatenate([response, play.sensitivities()[1][..., free]], axis=4)
        scores, full = np.hsplit(sample.scores(rates, game.to_links(both)), 2)
        return scores, scores.T @ (full * sample.weights[:, None])

    # Proposition 3, keeping the covariance of the first stage with the score.
    scores = sample.scores(rates, game.to_links(response))
    weighted = scores * sample.weights[:, None]
    information, count = scores.T @ weighted, scores.shape[1]
    by_link = [sample.weighted(column).evaluate(rates).gradient for column in weighted.T]

    def pull(weights: Floats) -> Floats:
        return play.pull(weights.reshape(response.shape)).reshape(-1, count)

    cross = pull(game.to_moves(np.stack(by_link, axis=2)))
    steps = options.steps or 1
    on_score, on_hazards = sequential_influence(
        information, cross, response.reshape(-1, count), pull, steps
    )
    scores = scores @ on_score.T
    start = "logit" if options.start is None else options.start
    if isinstance(start, str) and start != "random" and on_hazards.any():
        stage = problem.begin(start, options, np.random.default_rng(0)).stage
        assert stage is not None
        directions = stage.directions(on_hazards.reshape(response.shape))
        scores += sample.scores(game.rates(stage.hazards), directions)
    return scores, information


def _play(problem: Problem, estimate: Estimate) -> Play:
    payoffs = problem.game.payoffs(estimate.params)
    return Play(problem.game, payoffs, problem.game.values(payoffs, estimate.state["ccp"]))
