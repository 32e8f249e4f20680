"""Wholesale clubs in 1,610 US counties: Tables 7 to 11 of Dearing and Blevins (2025)."""

import numpy as np
import pandas as pd

import dynest as de

data = de.datasets.fetch("wholesale_clubs")
firms, markets, years = data["firm"].unique(), data["market"].nunique(), data["period"].nunique()

observed = de.describe(data, lagged="lagged", states="size")
print("Table 7: summary statistics", observed.round(3).to_string(), sep="\n")

# The authors' transitions of market size differ a little from those in this panel.
model = de.EntryGame(
    data,
    "active ~ 0 + C(firm) + size + np.log1p(rivals) + entering",
    lagged="lagged",
    transitions={"size": de.datasets.fetch("wholesale_clubs_transitions")},
)
results = model.fit(method="epl")


def forecasts(fit):
    """Follow the counties from their states of 2010, with and without the competitive effect."""
    worlds = fit.equilibrium, fit.counterfactual({"np.log1p(rivals)": 0.0})
    return [world.forecast(periods=years, by="size") for world in worlds]


# Replicates inherit the stopping rule of their fit: here the paper's, 0.01 over the parameters.
rough = model.fit(method="epl", start=results, tol=0.01 / 6)
draws = rough.bootstrap(250, lambda fit: [table.to_numpy() for table in forecasts(fit)], seed=0)
estimates = pd.concat([results.params, draws.bse, draws.conf_int()], axis=1)
print("\nTable 8: estimates, bootstrap errors and 95% intervals", estimates.round(3), sep="\n")

# The bootstrap flattens each replicate's forecasts into a row. Give them back their labels.
layout = pd.concat(forecasts(results), keys=["estimated", "no rivalry"], names=["world"])
rows = pd.MultiIndex.from_product([draws.params.index, *map(layout.index.unique, range(3))])
paths = pd.DataFrame(draws.statistics.to_numpy().reshape(len(rows), -1), rows, layout.columns)

# Totals over the counties of each size, and over all, in the average year.
totals = paths.mul(markets * paths["weight"], axis=0)
by_size = totals.groupby(["replicate", "world", "size"]).mean()
overall = by_size.groupby(["replicate", "world"]).sum()


def summarize(replicates):
    """Return the mean and the standard deviation over replicates, with the worlds side by side."""
    worlds = replicates.rename_axis(columns="outcome").stack().groupby("world")
    long = pd.concat({name: part.droplevel("world") for name, part in worlds}, axis=1)
    return long.groupby(long.index.names[1:], sort=False).agg(["mean", "std"])


counts = overall.filter(like="share").set_axis([f"markets with {n}" for n in range(4)], axis=1)
structure = summarize((overall[["active", "entries", "exits"]] / markets).join(counts))
last_year = data[data["period"] == data["period"].max()].groupby("market")["active"].sum()
structure.insert(0, ("observed", ""), [*observed[structure.index[:3]], *np.bincount(last_year)])
print("\nTable 9: market structure", structure.round(3).to_string(), sep="\n")

presence = summarize(by_size[[f"active[{firm}]" for firm in firms]])
print("\nTable 10: markets served, by size", presence.round(3).to_string(), sep="\n")

# The paper's values are totals in thousands, and its shocks have the mean of Euler's constant.
values = overall[[f"value[{firm}]" for firm in firms]] + markets * np.euler_gamma / (1 - 0.95)
profits = summarize(values / 1000)
print("\nTable 11: values of the firms", profits.round(3).to_string(), sep="\n")
