"""Input that no model can use: each must say what is wrong, where, and what to do."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zoo import CASES, CONTINUOUS, DISCRETE, ENTRY, FAMILIES, INDUSTRY, LATENT, MOVES, RATES

import dynest as de

every_model = pytest.mark.parametrize("case", CASES, ids=str)
with_states = pytest.mark.parametrize("case", [*DISCRETE, *CONTINUOUS], ids=str)
AT = r"\(market=1, period="


def put(data, column, value, row=2):
    values = data[column].astype(object)
    values.iloc[row] = value
    return data.assign(**{column: values.infer_objects()})


def reread(data, **options):
    return pd.read_csv(io.StringIO(data.to_csv(index=False, **options)))


# Each takes the clean table and the outcome's name; {y} in the message stands for that name.
TABLES = {
    "duplicate keys": (lambda d, y: pd.concat([d, d[2:3]]), f"duplicate keys.*{AT}.*Keep one"),
    "misspelt regressor": (
        lambda d, y: d.rename(columns={"size": "Size "}),
        "'size'.*mean 'Size '",
    ),
    "misspelt outcome": (lambda d, y: d.rename(columns={y: f"{y}_"}), "'{y}'.*mean '{y}_'"),
    "other key": (lambda d, y: d.rename(columns={"period": "year"}), "'period'.*'year'.*time="),
    "column twice": (lambda d, y: pd.concat([d, d["size"]], axis=1), "several columns.*'size'"),
    "empty": (lambda d, y: d[:0], "empty"),
    "path as text": (lambda d, y: "firms.dta", "path.*read_stata"),
    "path": (lambda d, y: Path("firms.csv"), "path.*read_csv"),
    "array": (lambda d, y: d.to_numpy(), "DataFrame, not ndarray"),
    "semicolons": (lambda d, y: reread(d, sep=";"), "one column.*sep="),
    "inf": (lambda d, y: put(d, "size", np.inf), f"'size' holds inf at {AT}"),
    "inf outcome": (lambda d, y: put(d, y, -np.inf), f"'{{y}}' holds inf at {AT}"),
    "inf time": (lambda d, y: put(d, "period", np.inf), "'period' holds inf"),
    "decimal commas": (
        lambda d, y: reread(d.assign(size=d["size"] + 0.5), decimal=","),
        "decimal comma.*decimal=",
    ),
    "thousands": (
        lambda d, y: d.assign(size=(d["size"] * 100).map("{:,}".format)),
        "'size'.*'1,200'.*thousands=",
    ),
    "money": (lambda d, y: d.assign(size=d["size"].map("${}".format)), "'size'.*symbols"),
    "percentages": (lambda d, y: d.assign(size=d["size"].map("{} %".format)), "'size'.*symbols"),
    "a word among numbers": (lambda d, y: put(d, "size", "twelve"), "'size' mixes.*'twelve'"),
    "dates in no set order": (
        lambda d, y: d.assign(period=d["period"].map("01/{:02.0f}/2020".format)),
        "'period'.*ambiguous.*to_datetime",
    ),
    "months as digits": (
        lambda d, y: d.assign(period=200109 + d["period"].round() + 88 * (d["period"] >= 3.5)),
        "'period'.*YYYYMM,.*to_datetime",
    ),
    "dates with dots": (
        lambda d, y: d.assign(period=d["period"].map("01.{:02.0f}.2020".format)),
        "'period'.*ambiguous.*to_datetime",
    ),
    "inf market": (lambda d, y: put(d, "market", np.inf), "'market' holds inf"),
    "long codes": (lambda d, y: d.assign(size=d["size"] + 2**60), "'size'.*too long.*category"),
    "constant outcome": (lambda d, y: d.assign(**{y: 1}), "('{y}'|The count) never varies"),
    "unordered labels": (
        lambda d, y: d.assign(**{y: np.where(d[y] > d[y].min(), "open", "shut")}),
        "'{y}'.*'open', 'shut'",
    ),
    "some values labelled": (
        lambda d, y: d.assign(
            **{y: pd.Categorical.from_codes(1 * (d[y] > d[y].min()), ["none", 2], ordered=True)}
        ),
        "'{y}' must hold numbers.*'none'",
    ),
}


# Each model reads its own outcome; a game of the user's may learn from other columns instead.
OWN = ["constant outcome", "unordered labels", "some values labelled", "misspelt outcome"]


@pytest.mark.parametrize(
    ("case", "name"),
    [(c, name) for name in TABLES for c in (CASES[:-1] if name in OWN else FAMILIES)],
    ids=str,
)
def test_a_bad_table(case, name):
    spoil, message = TABLES[name]
    with pytest.raises(de.DataError, match=message.format(y=case.outcome)):
        case.fit(case.model(spoil(case.data, case.outcome)))


@pytest.mark.parametrize("case", CASES[:-1], ids=str)  # a user's own game sets no range
@pytest.mark.parametrize("value", [-1, 0.5, 99])
def test_an_outcome_out_of_range(case, value):
    with pytest.raises(de.DataError, match=f"'{case.outcome}'.*{AT}"):
        case.model(put(case.data, case.outcome, value))


@pytest.mark.parametrize("case", [*DISCRETE, *CONTINUOUS, LATENT[0]], ids=str)
def test_a_market_level_state_that_differs_between_firms(case):
    column = "revenue" if case.posterior else "size"
    data = put(case.data, column, 4 if case.data[column][2] != 4 else 8)
    with pytest.raises(de.DataError, match=f"'{column}'.*differs between players.*{AT}"):
        case.model(data)


@with_states
def test_a_state_with_too_many_values(case):
    data = case.data.assign(size=case.data.groupby(["market", "period"]).ngroup() / 50)
    with pytest.raises(de.DataError, match=r"'size'.*distinct values.*discretize"):
        case.model(data)


@pytest.mark.parametrize("case", [*DISCRETE, *CONTINUOUS], ids=str)
def test_a_column_named_like_a_variable_of_the_model(case):
    name = "rival_state" if "rival_state" in case.formula else "rivals"
    with pytest.raises(de.DataError, match=f"'{name}'.*Rename"):
        case.model(case.data.assign(**{name: 1}))


@every_model
def test_collinear_terms_are_named(case):
    term = next(term for term in case.formula.split(" + ") if "size" in term)
    formula = f"{case.formula} + {term.replace('size', 'I(2 * size)')}"
    with pytest.raises(de.SpecificationError, match=r"size'.*I\(2 \* size\)'.*collinear"):
        case.fit(case.model(case.data, formula))


@with_states
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.iloc[:2], r"shape \(2, 3\)"),
        (lambda table: table.to_numpy()[:2, :2], r"shape \(2, 2\).*3 levels"),
        (lambda table: table.iloc[:2, :2], "no row for 12"),
        (lambda table: table.replace(0, -0.1), "negative"),
        (lambda table: table.replace(0, np.nan), "NaN"),
    ],
)
def test_a_bad_table_of_moves(case, spoil, message):
    name, table = ("transitions", MOVES) if case in DISCRETE else ("intensities", RATES)
    with pytest.raises(de.SpecificationError, match=f"(?=.*'size')(?=.*{message})"):
        case.model(case.data, **{name: {"size": spoil(table)}})


@pytest.mark.parametrize("case", DISCRETE, ids=str)
def test_an_empty_row_of_transitions(case):
    with pytest.raises(de.SpecificationError, match=r"(?=.*'size')(?=.*\b8\b)"):
        case.model(case.data, transitions={"size": MOVES.mul([1, 0, 1], axis=0)})


def test_an_unlabelled_table_is_not_matched_to_words_by_the_alphabet():
    words = ["low", "medium", "high"]
    data = ENTRY.data.assign(size=ENTRY.data["size"].map(dict(zip([4, 8, 12], words, strict=True))))
    with pytest.raises(de.SpecificationError, match=r"'size' has no labels.*DataFrame"):
        ENTRY.model(data, transitions={"size": MOVES.to_numpy()})
    named = ENTRY.model(data, transitions={"size": pd.DataFrame(MOVES.to_numpy(), words, words)})
    data = data.assign(size=pd.Categorical(data["size"], words))
    ordered = ENTRY.model(data, transitions={"size": MOVES.to_numpy()})
    assert ordered.fit().llf == pytest.approx(named.fit().llf, abs=1e-6)


@pytest.mark.parametrize("case", CASES[:-1], ids=str)
@pytest.mark.parametrize("value", [-0.1, np.nan, 1.0, "high"])
def test_a_discount_out_of_range(case, value):
    with pytest.raises(de.SpecificationError, match=r"discount|must be (numbers|finite)"):
        if case in CONTINUOUS:
            case.model(case.data, discount_rate=0.0 if value == 1 else value)
        elif case is LATENT[0]:  # where it is a parameter
            case.fit(case.results.model, fixed={"discount": value})
        else:
            case.model(case.data, discount=value)


@every_model
def test_an_unknown_name_lists_the_valid_ones(case):
    model = case.results.model
    with pytest.raises(de.SpecificationError, match=f"'gmm'.*'{case.results.method}'"):
        model.fit("gmm")
    for use in (
        lambda: model.fit(fixed={"sise": 1}),
        lambda: model.solve({"sise": 1}),
        lambda: case.results.counterfactual({"sise": 1}),
    ):
        with pytest.raises(de.SpecificationError, match="'sise'") as caught:
            use()
        assert all(repr(name) in str(caught.value) for name in model.param_names)


@every_model
def test_predict_refuses_a_level_that_the_fit_never_saw(case):
    data = case.data.assign(region=case.data["region"].replace("south", "east"))
    with pytest.raises(de.DataError, match=r"'region'.*'east'.*'north', 'south'"):
        case.results.predict(data)
    if "firm" in data:
        with pytest.raises(de.DataError, match=r"'firm'.*7"):
            case.results.predict(case.data.assign(firm=case.data["firm"].replace(2, 7)))


@every_model
def test_a_problem_above_the_memory_limit_is_refused(case):
    with pytest.raises(de.SpecificationError, match=r"GB of memory.*limit is 1e-07.*max_memory"):
        case.fit(case.model(case.data, max_memory=1e-7))


@pytest.mark.parametrize("case", [*DISCRETE, *CONTINUOUS], ids=str)
def test_seventy_firms_are_refused_before_anything_is_allocated(case):
    firms = case.data.query("market <= 5")
    data = pd.concat([firms.assign(firm=firms["firm"] + 2 * copy) for copy in range(35)])
    with pytest.raises(de.SpecificationError, match=r"70 (players|firms).*GB of memory"):
        case.model(data)


@every_model
def test_a_fit_cut_short_says_so_in_three_places(case):
    options = {**case.options, "draws": 4, "burn": 0} if case.posterior else {"maxiter": 1}
    with pytest.warns(de.ConvergenceWarning):
        results = case.results.model.fit(**options)
    summary = results.summary()
    assert results.converged is False and summary.facts["Converged"] == "NO"
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "did not converge" in " ".join(text.split()) or "disagree" in text


@pytest.mark.filterwarnings("ignore::dynest.DataWarning")
@pytest.mark.parametrize("case", [*DISCRETE[:2], INDUSTRY, CONTINUOUS[0]], ids=str)
def test_perfect_separation_is_named(case):
    north = case.data["region"] == "north"
    data = case.data.assign(**{case.outcome: case.data[case.outcome].where(north, 0)})
    with pytest.warns(de.ConvergenceWarning, match="separation"):
        assert not case.model(data).fit().converged


@pytest.mark.parametrize(
    ("formula", "message"),
    [("active ~ log(size)", r"write np\.log"), ("active ~ pop.bin", r"Q\('pop\.bin'\)")],
)
def test_the_habits_of_stata_and_r_get_a_translation(formula, message):
    with pytest.raises(de.DataError, match=message):
        ENTRY.model(ENTRY.data.assign(**{"pop.bin": 1}), formula)


@pytest.mark.parametrize("case", FAMILIES, ids=str)
@pytest.mark.parametrize(
    "term", ["z", "size + z", "I(size - size.mean())", "I(size - size.median())"]
)
def test_a_term_that_does_not_follow_from_one_state(case, term):
    z = case.data["size"].to_numpy()  # noqa: F841
    with pytest.raises(de.SpecificationError, match="add the term to the table") as caught:
        case.kind(case.data, f"{case.outcome} ~ {term}", **case.arguments)
    assert "Intercept" not in str(caught.value)


def test_a_wide_table_or_a_key_of_two_columns_gets_advice():
    with pytest.raises(de.DataError, match=r"'firm'.*player=None.*wide_to_long"):
        ENTRY.model(ENTRY.data.drop(columns="firm"))
    with pytest.raises(de.SpecificationError, match=r"one column.*ngroup"):
        ENTRY.model(ENTRY.data, market=["region", "market"])


@pytest.mark.parametrize("case", FAMILIES, ids=str)
def test_awkward_labels_stay_text(case):
    data = case.data.assign(region=case.data["region"].replace("south", "s<b>&a_1%"))
    results = case.fit(case.model(data), **{"draws": 4, "burn": 0} if case.posterior else {})
    for summary in (results.summary(), de.compare([results])):
        assert "s<b>&a_1%" in summary.as_text()
        assert "s&lt;b&gt;&amp;a_1%" in summary.as_html()
        assert r"s\textless{}b\textgreater{}\&a\_1\%" in summary.as_latex()
