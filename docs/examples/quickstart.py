"""Fit a dynamic entry game to the bundled simulated panel."""

import dynest as de

data = de.datasets.load("retail_entry")
model = de.EntryGame(data, "active ~ 0 + C(firm) + size + np.log1p(rivals) + entering")
print(model.fit(method="epl").summary())
