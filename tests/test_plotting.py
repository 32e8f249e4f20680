"""Each plot must draw the numbers that the results hold."""

import sys

import numpy as np
import pytest
from zoo import CONTINUOUS, DISCRETE, ENTRY, FAMILIES, INDUSTRY, LATENT, LIKELIHOOD

import dynest as de

pytestmark = [
    pytest.mark.usefixtures("pyplot"),
    pytest.mark.filterwarnings("ignore:The forecast fills:dynest.DataWarning"),
]


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def band(ax, number=0):
    """Return the lower and upper edges of a shaded band."""
    x, y = ax.collections[number].get_paths()[0].vertices.T
    return np.array([(y[x == each].min(), y[x == each].max()) for each in np.unique(x)]).T


def test_coefficients_of_several_fits_with_their_intervals():
    results = ENTRY.results
    held = results.model.fit("npl", fixed={"rivals": -1})
    ax = results.plot(params=["size", "entering"], alpha=0.1, others={"held": held})
    for fit, bars in zip((results, held), ax.collections, strict=True):
        ends = np.array(bars.get_segments())[:, :, 0]
        np.testing.assert_allclose(ends, fit.conf_int(0.1).loc[["size", "entering"]])
    assert [entry.get_text() for entry in ax.get_legend().texts] == ["epl", "held"]
    assert "rivals" not in [label.get_text() for label in held.plot().get_yticklabels()]


def test_choice_probabilities_are_averaged_with_long_run_weights():
    equilibrium = ENTRY.results.equilibrium
    weights = equilibrium.stationary()
    types = ENTRY.data.groupby("region")["market"].agg(["min", "nunique"]).set_index("min")
    weights = weights.mul(types["nunique"].rename_axis("market"), level="market")
    top, bottom = (
        x.groupby(["lagged[1]", "size"]).sum() for x in (equilibrium.ccp[1] * weights, weights)
    )
    drawn = lines(ENTRY.results.plot("ccp"))
    assert list(drawn) == ["every firm, lagged = 0", "every firm, lagged = 1"]
    np.testing.assert_allclose(np.concatenate(list(drawn.values())), top / bottom)


def test_choice_probabilities_in_one_state_of_players_who_differ():
    results = ENTRY.model(ENTRY.data, f"{ENTRY.formula} + C(firm)").fit()
    given = {"region": "south", "lagged[1]": 1, "lagged[2]": 0}
    south = ENTRY.data.query("region == 'south'")["market"].min()
    table = results.equilibrium.ccp.xs((south, 1, 0), level=("market", "lagged[1]", "lagged[2]"))
    drawn = lines(results.plot("ccp", given=given, action=0))
    assert list(drawn) == ["firm 1, lagged = 1", "firm 2, lagged = 0"]
    np.testing.assert_allclose(np.transpose(list(drawn.values())), 1 - table)


@pytest.mark.parametrize("case", LIKELIHOOD, ids=str)
def test_the_actions_add_up_against_a_characteristic(case):
    actions = range(3 if case in (DISCRETE[2], CONTINUOUS[1]) else 2)
    axes = [case.results.plot("ccp", x="region", action=action) for action in actions]
    assert list(axes[0].lines[0].get_xdata()) == ["north", "south"]
    np.testing.assert_allclose(sum(ax.lines[0].get_ydata() for ax in axes), 1)


def test_the_path_of_the_iterations():
    results = ENTRY.results
    history = results.history
    np.testing.assert_array_equal(
        results.plot("convergence").lines[0].get_ydata(), history["change"]
    )
    llf = results.plot("convergence", show="llf").lines[0].get_ydata()
    np.testing.assert_array_equal(llf, history["llf"])
    drawn = lines(results.plot("convergence", show="params"))
    assert {name: path[-1] for name, path in drawn.items()} == results.params.to_dict()


@pytest.mark.parametrize("case", [*FAMILIES, CONTINUOUS[1]], ids=str)
def test_observed_against_simulated_structure(case):
    totals = case.data.groupby(["market", "period"], as_index=False)[case.outcome].sum()
    spells = -totals.groupby("market")["period"].diff(-1).fillna(0)
    weights = spells if case is CONTINUOUS[1] else spells * 0 + 1
    shares = weights.groupby(totals[case.outcome]).sum() / weights.sum()
    observed, simulated = (
        bars.datavalues for bars in case.results.plot("structure", reps=3).containers
    )
    np.testing.assert_allclose(observed[observed > 0], shares[shares > 0])
    assert simulated.sum() == pytest.approx(1) and 0 < np.abs(simulated - observed).max() < 0.2


def test_counterfactual_paths_with_bootstrap_bands():
    def change(params):
        return {"entering": params["entering"] / 2}

    def effect(fit):
        changed = fit.counterfactual(change(fit.params))
        return changed.forecast(periods=3)["entries"] - fit.forecast(periods=3)["entries"]

    results = ENTRY.results
    options = {"column": "entries", "periods": 3, "reps": 5, "seed": 1, "alpha": 0.5}
    ax = results.plot("counterfactual", params=change, difference=True, **options)
    np.testing.assert_allclose(lines(ax)["difference"], effect(results))
    replicates = results.bootstrap(5, effect, seed=1).statistics
    np.testing.assert_allclose(band(ax), replicates.quantile([0.25, 0.75]))
    assert ax.get_title() == "50% bands from 5 bootstrap replicates"


@pytest.mark.parametrize("case", [INDUSTRY, CONTINUOUS[0], LATENT[0]], ids=str)
def test_counterfactual_paths_of_the_other_families(case):
    results, change = case.results, {"size": 0.1}
    ax = results.plot("counterfactual", params=change, periods=2, reps=2, seed=0)
    expected = results.counterfactual(change).forecast(periods=2).iloc[:, 0]
    np.testing.assert_allclose(lines(ax)["counterfactual"], expected)
    assert (np.diff(band(ax, 1), axis=0) > 0).any()


def test_monte_carlo_histograms():
    study = de.monte_carlo(ENTRY.equilibrium, ["epl", "two-step"], 5, 60, 8, seed=0, alpha=None)
    axes = study.plot()
    assert [ax.get_title() for ax in axes] == list(study.truth.index)
    assert [ax.lines[0].get_xdata()[0] for ax in axes] == ENTRY.truth
    counts, edges, _ = axes[2].patches[-1].get_data()
    expected = np.histogram(study.params.loc["two-step", "size"], edges)[0]
    assert counts.tolist() == expected.tolist() and counts.sum() == 5


def test_posterior_traces_densities_and_latent_paths():
    results = LATENT[0].results
    draws = results.draws["cost_sd"]
    (trace,) = results.plot("trace", params="cost_sd")
    np.testing.assert_array_equal(lines(trace)["chain 1"], draws.loc[1])
    (density,) = results.plot("density", params="cost_sd")
    grid, height = density.lines[0].get_data()
    assert np.trapezoid(height, grid) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(height * grid, grid) == pytest.approx(draws.mean(), abs=0.3 * draws.std())
    axes = results.plot("latent", market=3, draws=4)
    path = results.latent_states(draws=4).xs((3, 2), level=(0, 2))
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), path["mean"])
    np.testing.assert_allclose(band(axes[1]), path[["lower", "upper"]].T)


def test_a_plot_goes_on_the_given_axes_and_flags_a_failed_fit(pyplot):
    with pytest.warns(de.ConvergenceWarning):
        failed = ENTRY.results.model.fit(maxiter=1)
    _, (left, right) = pyplot.subplots(1, 2)
    assert failed.plot(ax=left) is left and ENTRY.results.plot(ax=right) is right
    assert [each.get_text() for each in left.texts] == ["NOT converged"] and not right.texts
    assert len(pyplot.get_fignums()) == 1


def test_dollar_signs_are_not_read_as_mathematics():
    data = ENTRY.data.assign(region=ENTRY.data["region"].replace("south", r"s$5_\x^$"))
    figure = ENTRY.model(data).fit().plot().figure
    figure.canvas.draw()
    assert r"\$5" in figure.axes[0].get_yticklabels()[1].get_text()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("trace", {}, "'trace'.*'convergence'"),
        ("ccp", {"colour": "red"}, "'colour'.*'given'"),
        ("ccp", {"x": "sise"}, "'sise'.*'size'"),
        ("ccp", {"given": {"size": 5}}, "never 5.*4, 8, 12"),
        ("ccp", {"action": 2}, "actions are 0, 1"),
        ("counterfactual", {}, "Say what changes"),
        ("coefficients", {"params": "rival"}, "'rival'.*'rivals'"),
    ],
)
def test_a_bad_request_is_named(kind, options, message):
    with pytest.raises(de.SpecificationError, match=message):
        ENTRY.results.plot(kind, **options)


def test_without_matplotlib_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        ENTRY.results.plot()
