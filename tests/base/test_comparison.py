import pytest
from zoo import CONTINUOUS, ENTRY, LATENT

import dynest as de


def cells(summary, row):
    """Return the estimates in a row, and the errors below them."""
    position = list(summary.table.index).index(row)
    return [list(summary.table.iloc[position + j]) for j in (0, 1)]


def test_each_column_holds_one_fit():
    full = ENTRY.results
    held = full.model.fit("npl", steps=2, fixed={"rivals": -1})
    small = ENTRY.model(ENTRY.data, "active ~ size + entering").fit()
    table = de.compare({"full": full, "held": held, "small": small}, digits=3)
    assert list(table.table) == ["full", "held", "small"]
    assert cells(table, "rivals") == [
        [f"{full.params['rivals']:.3f}", "-1.000", ""],
        [f"({full.bse['rivals']:.3f})", "(fixed)", ""],
    ]
    assert list(table.table.loc["Method"]) == ["epl", "2-step npl", "epl"]
    assert table.table.loc["Log-likelihood", "small"] == f"{small.llf:.2f}"
    assert table.table.index[-table.footer] == "Method"


def test_stars_follow_the_p_values():
    table = de.compare([ENTRY.results], stars=True).table["(1)"]
    marks = {name: table[name].count("*") for name in ENTRY.results.params.index}
    pvalues = ENTRY.results.pvalues
    assert marks == {n: int(p < 0.1) + int(p < 0.05) + int(p < 0.01) for n, p in pvalues.items()}
    assert len(set(marks.values())) > 1


def test_parameters_of_different_families_can_share_a_row():
    fits = [ENTRY.results, CONTINUOUS[0].results, LATENT[0].results]
    table = de.compare(fits, names={"entering": "Entry", "switch:entering": "Entry"})
    wanted = [f"{fits[0].params['entering']:.4f}", f"{fits[1].params['switch:entering']:.4f}", ""]
    assert cells(table, "Entry")[0] == wanted
    assert list(table.table.loc["Model"]) == ["EntryGame", "ContinuousEntryGame", "LatentEntryGame"]
    assert "(3): posterior means and standard deviations." in table.notes


def test_a_fit_that_failed_is_flagged_and_gets_no_stars():
    with pytest.warns(de.ConvergenceWarning):
        failed = ENTRY.results.model.fit(maxiter=1)
    table = de.compare({"short": failed}, stars=True)
    assert table.table.loc["Converged", "short"] == "NO"
    assert table.notes[0].startswith("WARNING: short did not converge")
    assert not table.table["short"].str.contains("*", regex=False).any()


@pytest.mark.parametrize(
    ("names", "message"),
    [({"sise": "Size"}, "'sise'.*'size'"), ({"size": "x", "rivals": "x"}, "one name to two")],
)
def test_bad_names_are_refused(names, message):
    with pytest.raises(de.SpecificationError, match=message):
        de.compare([ENTRY.results], names=names)


def test_only_results_are_compared():
    for given in ({}, ENTRY.results, [ENTRY.results.model]):
        with pytest.raises(de.SpecificationError, match="dict or a list of what fit"):
            de.compare(given)
