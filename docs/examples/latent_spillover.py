"""A credible interval for a counterfactual, on simulated entries with latent costs."""

import dynest as de

data = de.datasets.load("generic_entry").query("period <= 100")
model = de.LatentEntryGame(data, "entered ~ 1", presample=10)
known = {
    "cost_persistence": 0.9,
    "cost_sd": 0.1,
    "revenue_mean": 10.0,
    "revenue_sd": 2.0,
    "spillover_persistence": 0.5,
    "approval": 0.95,
}
results = model.fit(draws=800, burn=300, chains=2, particles=128, fixed=known, seed=0)
print(results.summary())


def extra_entries(game):
    """Entries in each period without the spillover, less those with it, on the same shocks."""
    without, actual = (
        each.forecast(periods=20, histories=200)["entries"].mean()
        for each in (game.counterfactual({"spillover": 0}), game)
    )
    return {"extra entries": without - actual}


print(results.evaluate(extra_entries, draws=80).quantile([0.05, 0.5, 0.95]))
