"""Plots of many draws: from a Monte Carlo study, a bootstrap or a posterior."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dynest.data.columns import preview
from dynest.exceptions import SpecificationError
from dynest.plotting.axes import chosen, estimated, flag, panels, text, whole_ticks


def histograms(
    draws: Mapping[str, pd.DataFrame], marks: pd.Series, mark: str, params: Any, ax: Any
) -> np.ndarray:
    """Draw a panel for each parameter: a histogram for each label, and a line at `marks`."""
    if not draws:
        raise SpecificationError("No fit is left to draw. Try keep='all'.")
    pooled = pd.concat(draws).replace([np.inf, -np.inf], np.nan)
    names = chosen(params, pooled.columns, pooled.columns[pooled.max() > pooled.min()])
    axes = panels(ax, len(names))
    for name, panel in zip(names, axes, strict=True):
        bins = int(np.clip(np.sqrt(len(pooled) / len(draws)), 8, 50))
        edges = np.histogram_bin_edges(pooled[name].dropna(), bins)
        for j, (label, table) in enumerate(draws.items()):
            counts = np.histogram(table[name].dropna(), edges)[0]
            panel.stairs(counts, edges, fill=True, alpha=0.2, color=f"C{j}")
            panel.stairs(counts, edges, color=f"C{j}", label=text(label))
        panel.axvline(marks[name], color="black", linestyle="--", linewidth=1, label=mark)
        panel.set_title(text(name), fontsize="medium")
        whole_ticks(panel.yaxis)
    axes[0].set_ylabel("Replicates")
    _legend(axes, own=ax is None)
    return axes


def trace(results: Any, params: Any = None, ax: Any = None) -> np.ndarray:
    """Draw a panel for each parameter, with each chain's draws in order."""
    names, chains = estimated(results, params), results.draws.groupby("chain")
    axes = panels(ax, len(names), columns=2, height=1.7)
    for name, panel in zip(names, axes, strict=True):
        for chain, table in chains:
            panel.plot(table[name].to_numpy(), linewidth=0.6, alpha=0.8, label=f"chain {chain}")
        panel.set_title(f"{text(name)} (R-hat {results.rhat[name]:.2f})", fontsize="medium")
    for panel in axes[-2:]:
        panel.set_xlabel("Draw")
    _legend(axes, own=ax is None)
    flag(results, axes[0])
    return axes


def density(results: Any, params: Any = None, alpha: float = 0.05, ax: Any = None) -> np.ndarray:
    """Draw a panel for each parameter: its posterior density, and its credible interval shaded."""
    from scipy.stats import gaussian_kde

    names, bounds, draws = estimated(results, params), results.conf_int(alpha), results.draws
    axes = panels(ax, len(names))
    for name, panel in zip(names, axes, strict=True):
        values = draws[name].to_numpy()
        if np.ptp(values) > 0:
            # Mirrored at both ends, so that a density does not sag at a parameter's bound.
            low, high, smooth = values.min(), values.max(), gaussian_kde(values)
            grid = np.linspace(low, high, 150)
            height = smooth(grid) + smooth(2 * low - grid) + smooth(2 * high - grid)
            inside = (grid >= bounds.loc[name, "lower"]) & (grid <= bounds.loc[name, "upper"])
            label = f"{100 * (1 - alpha):g}% interval"
            panel.plot(grid, height)
            panel.fill_between(grid, height, where=inside, alpha=0.25, label=label)
        panel.axvline(values.mean(), color="black", linestyle="--", linewidth=1, label="mean")
        panel.set_title(text(name), fontsize="medium")
        panel.set(ylim=(0, None), yticks=[])
    _legend(axes, own=ax is None)
    flag(results, axes[0])
    return axes


def latent(
    results: Any,
    market: Hashable = None,
    states: Any = None,
    smoothed: bool = True,
    alpha: float = 0.05,
    draws: int = 200,
    ax: Any = None,
) -> np.ndarray:
    """Draw a panel for each latent state in one market: its posterior mean and band over time."""
    table = results.latent_states("smoothed" if smoothed else "filtered", alpha=alpha, draws=draws)
    markets, known = table.index.unique(0), table.index.unique(2)
    market = markets[0] if market is None else market
    states = known[:6] if states is None else states if isinstance(states, list) else [states]
    for what, wanted, valid in (("market", [market], markets), ("state", states, known)):
        if unknown := [label for label in wanted if label not in valid]:
            raise SpecificationError(f"Unknown {what} {unknown[0]!r}. There are {preview(valid)}.")
    axes = panels(ax, len(states), columns=1, height=1.6)
    for state, panel in zip(states, axes, strict=True):
        path = table.xs((market, state), level=(0, 2))
        time = path.index.to_timestamp() if isinstance(path.index, pd.PeriodIndex) else path.index
        panel.fill_between(time, path["lower"], path["upper"], alpha=0.25, linewidth=0)
        panel.plot(time, path["mean"])
        panel.set_ylabel(text(state if known.name == "state" else f"{known.name} {state}"))
        if pd.api.types.is_integer_dtype(time):
            whole_ticks(panel.xaxis)
    axes[0].set_title(
        f"Latent states in {text(markets.name)} {text(market)}: "
        f"{'smoothed' if smoothed else 'filtered'} mean and {100 * (1 - alpha):g}% band"
    )
    axes[-1].set_xlabel(text(table.index.names[1]))
    flag(results, axes[0])
    return axes


def _legend(axes: np.ndarray, own: bool) -> None:
    """Put one legend above a figure that we made; in the user's, keep to the first axes."""
    handles, labels = axes[0].get_legend_handles_labels()
    if own:
        columns = min(len(labels), 6)
        axes[0].figure.legend(handles, labels, loc="outside upper center", ncols=columns)
    else:
        axes[0].legend(fontsize="small")
