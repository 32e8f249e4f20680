"""Plots of the estimated equilibrium: its choices, its fit, and where other parameters lead."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dynest.base.arguments import check_alpha, check_choice, check_count
from dynest.data.columns import as_actions, preview
from dynest.data.formula import response_of
from dynest.data.panel import Panel
from dynest.exceptions import SpecificationError
from dynest.plotting.axes import flag, single, text, whole_ticks
from dynest.studies.parallel import Seed, spawn


def ccp(
    results: Any,
    x: str | None = None,
    given: Mapping[str, Any] | None = None,
    action: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw each player's choice probability against the state `x`.

    The states in `given` are held at their values. The rest are averaged out, each with its weight
    in the long run, except that a player's own state of two levels gets a line for each.
    """
    table, weights = _probabilities(results.equilibrium, action)
    states = table.index.to_frame(index=False)
    space = getattr(results.model, "_space", None)
    own = None if space is None or space.levels == 1 else space.name
    shared = [name for name in states if name != own and not name.startswith(f"{own}[")]
    kept = np.ones(len(states), dtype=bool)
    for name, value in (given or {}).items():
        check_choice("state", name, states.columns)
        kept &= (states[name] == value).to_numpy()
        if not kept.any():
            levels = preview(states[name].unique(), 12)
            raise SpecificationError(f"{name!r} is never {value!r}. Its levels are {levels}.")
    if x is None:
        typed = bool(results.model._environment.characteristics)
        moving = [name for name in shared[typed:] if name not in (given or {})]
        x = own if own and space and (space.levels > 2 or not moving) else (moving or shared)[0]
    check_choice("state x", x, dict.fromkeys([*states.columns, *([own] if own else [])]))
    ax = single(ax)
    for j, player in enumerate(table.columns):
        mine = states.get(f"{own}[{player}]", states.get(own))
        along = mine if x == own else states[x]
        split = space is not None and space.levels == 2 and along.name != mine.name
        name = f"{table.columns.name or 'player'} {player}"
        for level, line in enumerate(("-", "--") if split else ("-",)):
            rows = kept & (mine == level).to_numpy() if split else kept
            if not rows.any():
                continue
            parts = pd.DataFrame({"top": weights * table[player].to_numpy(), "bottom": weights})
            sums = parts[rows].groupby(along[rows], sort=False, observed=True).sum()
            numeric = pd.api.types.is_numeric_dtype(sums.index)
            ax.plot(
                sums.index if numeric else sums.index.map(text),
                sums["top"] / sums["bottom"],
                line,
                marker="o" if len(sums) <= 20 else "",
                markersize=3,
                color=f"C{j}",
                label=text(f"{name}, {own} = {level}" if split else name),
            )
    if pd.api.types.is_integer_dtype(along):
        whole_ticks(ax.xaxis)
    held = ", ".join(f"{name} = {value}" for name, value in (given or {}).items())
    what = "Choice probability" if action is None else f"Probability of action {action}"
    if action is None and isinstance(results.equilibrium.ccp.columns, pd.MultiIndex):
        what = "Probability of action 1"
    ax.set(xlabel=text(f"own {x}" if x == own else x), ylabel=what, title=text(held))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    flag(results, ax)
    return ax


def _probabilities(equilibrium: Any, action: int | None) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a column of probabilities for each player, and each state's weight."""
    table = equilibrium.ccp
    several = isinstance(table.columns, pd.MultiIndex)
    actions = list(table.columns.unique(1)) if several else [0, 1]
    if action is not None and action not in actions:
        raise SpecificationError(f"Unknown action {action!r}. The actions are {preview(actions)}.")
    if several:
        table = table.xs(1 if action is None else action, axis=1, level=1)
    elif action == 0:
        table = 1 - table
    if table.index.nlevels == 1:
        return table, np.ones(len(table))
    shares = equilibrium.stationary().groupby(table.index.names, observed=True).sum()
    # States that the long run never visits are weighted equally.
    weights = shares.reindex(table.index).to_numpy().clip(0) + 1e-14
    environment = equilibrium.model._environment
    markets = np.bincount(environment.market_type)
    return table, weights * np.repeat(markets, len(table) // len(markets))


def structure(
    results: Any,
    column: str | None = None,
    reps: int = 20,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """Draw the distribution of a market's total of `column`, observed and in `reps` simulations.

    By default the column is the formula's left-hand side: the number of active firms, in an entry
    game. Simulations start where the data do; with latent states, as the likelihood assumes.
    """
    check_count("reps", reps)
    panel = results.model._panel
    column = response_of(results.model.formula) if column is None else column
    check_choice("column", column, [name for name in panel.table if name not in panel.keys])
    keys = dict(zip(("market", "time", "player"), [*panel.keys, None], strict=False))

    def totals(blocks: Panel) -> np.ndarray:
        return as_actions(blocks.column(column)).reshape(blocks.rows.shape).sum(axis=1)

    initial = None if hasattr(results, "draws") else "data"
    tables = (results.simulate(initial=initial, seed=each) for each in spawn(seed, reps))
    samples = [totals(panel), *(totals(Panel(t, [column], regular=False, **keys)) for t in tables)]
    pooled = np.concatenate(samples)
    counted = (pooled == np.round(pooled)).all() and np.ptp(pooled) <= 60
    edges = np.histogram_bin_edges(
        pooled, np.arange(pooled.min() - 0.5, pooled.max() + 1) if counted else 25
    )
    observed, *simulated = (np.histogram(each, edges)[0] / len(each) for each in samples)
    centres, width = (edges[1:] + edges[:-1]) / 2, 0.4 * (edges[1] - edges[0])
    ax = single(ax)
    ax.bar(centres - width / 2, observed, width, label="observed")
    ax.bar(centres + width / 2, np.mean(simulated, axis=0), width, label="simulated")
    if reps > 1:
        ends = np.min(simulated, axis=0), np.max(simulated, axis=0)
        ax.vlines(centres + width / 2, *ends, color="black", label=f"range of {reps} simulations")
    name = column if keys["player"] is None else f"{column}, total in a market"
    ax.set(xlabel=text(name), ylabel="Share of market-periods")
    if counted:
        whole_ticks(ax.xaxis)
    ax.legend()
    flag(results, ax)
    return ax


def counterfactual(
    results: Any,
    params: Any = None,
    column: str | None = None,
    periods: int = 10,
    initial: Any = None,
    difference: bool = False,
    reps: int = 100,
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    ax: Any = None,
) -> Any:
    """Draw the forecast of `column` at the estimates and at `params`, or their `difference`.

    `params` may be a function from the estimates to the changed values. The bands are pointwise,
    from `reps` bootstrap replicates or posterior draws; ``reps=0`` leaves them out.
    """
    if params is None:
        raise SpecificationError("Say what changes, as in params={'entering': -1.0}.")
    check_count("reps", reps, least=0)
    check_alpha(alpha)
    if column is None:
        column = results.forecast(initial, 1).columns[0]
    paths = partial(_paths, params=params, column=column, periods=periods, initial=initial)
    point, bands, source = paths(results.equilibrium), None, ""
    if reps and hasattr(results, "draws"):
        bands = results.evaluate(paths, reps, n_jobs=n_jobs, progress=progress)
        source = "posterior draws"
    elif reps:
        replicates = results.bootstrap(
            reps, lambda fit: paths(fit.equilibrium), seed, n_jobs, progress
        )
        bands, source = replicates.statistics, "bootstrap replicates"
    ax = single(ax)
    for j, name in enumerate(["difference"] if difference else ["estimated", "counterfactual"]):
        ax.plot(point[name].index, point[name], color=f"C{j}", label=name)
        if bands is not None:
            ends = bands[name].quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
            ax.fill_between(point[name].index, *ends, color=f"C{j}", alpha=0.2, linewidth=0)
    if bands is not None:
        ax.set_title(f"{100 * (1 - alpha):g}% bands from {len(bands):,} {source}")
    if difference:
        ax.axhline(0, color="0.6", linewidth=0.8)
    else:
        ax.legend()
    ax.set(xlabel="Period", ylabel=text(f"Change in {column}" if difference else column))
    whole_ticks(ax.xaxis)
    flag(results, ax)
    return ax


def _paths(equilibrium: Any, params: Any, column: str, periods: int, initial: Any) -> pd.Series:
    before = equilibrium.forecast(initial, periods)
    check_choice("column of the forecast", column, before.columns)
    changed = equilibrium.counterfactual(params(equilibrium.params) if callable(params) else params)
    old, new = before[column], changed.forecast(initial, periods)[column]
    return pd.concat({"estimated": old, "counterfactual": new, "difference": new - old})
