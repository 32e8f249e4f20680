"""Wholesale clubs in 1,610 US counties, read in continuous time and in discrete time."""

import pandas as pd

import dynest as de

data = de.datasets.fetch("wholesale_clubs")
formula = "active ~ 0 + C(firm) + size + np.log1p(rivals)"

# The same eleven transitions in each county. A discount rate of 0.05 is a factor of about 0.95.
snapshots = de.ContinuousEntryGame(data, formula)
fits = {
    "Continuous, NPL": snapshots.fit("npl"),
    "Continuous, NFXP": snapshots.fit("nfxp"),
    "Discrete, EPL": de.EntryGame(data, f"{formula} + entering").fit("epl"),
}
print(de.compare(fits, names={"switch:entering": "entering"}))

# Start every county where the data end, and follow it for ten years.
today = data[data["period"] == data["period"].max()]
outlook = {
    label: {
        "as estimated": fit.equilibrium.forecast(today, 10)["active"].iloc[-1],
        "without rivalry": fit.counterfactual({"np.log1p(rivals)": 0.0})
        .forecast(today, 10)["active"]
        .iloc[-1],
    }
    for label, fit in fits.items()
}
print("\nExpected chains in a county after ten years")
print(pd.DataFrame(outlook).round(3))
