"""Movie theaters in 573 US micropolitan areas (Abbring, Campbell, Tilly and Yang, 2018)."""

import pandas as pd

import dynest as de

data = de.datasets.fetch("movie_theaters")

# The authors' choices: a fourth level of surplus for four to nine theaters, and counts that answer
# to the population of their own year.
options = {"max_firms": 9, "surplus_levels": 4, "demand_lag": 0}
plain = de.IndustryDynamics(data, "firms ~ 1", **options).fit()
results = de.IndustryDynamics(data, "firms ~ income + C(region)", **options).fit()
print(de.compare({"No characteristics": plain, "Income and region": results}))

print("\nThe share of total surplus that is left after one more theater opens")
print(results.surplus_ratios().round(3))

# Start every market where the data end, and follow it for 30 years.
today = data[data["period"] == data["period"].max()]
surplus = results.params.filter(like="surplus")
worlds = {
    "estimated": results.equilibrium,
    "25% less surplus": results.counterfactual(0.75 * surplus),
    # Theaters set prices together, and so share what a monopolist would earn.
    "and joint operation": results.counterfactual(
        dict.fromkeys(surplus.index, 0.75 * surplus["surplus[1]"])
    ),
}
paths = pd.DataFrame({name: world.forecast(today, 31)["firms"] for name, world in worlds.items()})
paths.index = pd.Index(paths.index - 1, name="years ahead")
print("\nExpected theaters in a market")
print(paths.loc[[0, 1, 5, 10, 30]].round(2))
