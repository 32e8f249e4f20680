"""Tables as users bring them: every model must read each one as it reads the clean table."""

import io
from decimal import Decimal
from functools import cache, reduce
from itertools import product

import numpy as np
import pandas as pd
import pytest
from zoo import CASES, CONTINUOUS, DISCRETE, FAMILIES, INDUSTRY, LATENT, short_chains

import dynest as de

pytestmark = pytest.mark.filterwarnings("error::dynest.DataWarning")
every_model = pytest.mark.parametrize("case", CASES, ids=str)
every_family = pytest.mark.parametrize("case", FAMILIES, ids=str)
CLOCKED = [case for case in CASES if case.arguments.get("sampling") != "events"]
STEPPED = [*DISCRETE, INDUSTRY, *LATENT]
BRIEF = {"draws": 4, "burn": 0, "chains": 1, "particles": 2}
FORMS = {}


def outcome(case, model):
    """Return the estimates or, in place of a long chain, the likelihood under one seed."""
    if case.posterior:
        return np.array([model.loglike(case.truth, particles=8, seed=0), model.nobs])
    results = model.fit("two-step")
    return np.array([*results.params, results.llf, results.nobs])


@cache
def clean(case):
    return outcome(case, case.model(case.data))


def assert_same(case, data, expected=None, **arguments):
    before = data.copy(deep=True)
    found = outcome(case, case.model(data, **arguments))
    np.testing.assert_allclose(found, clean(case) if expected is None else expected, atol=1e-6)
    pd.testing.assert_frame_equal(data, before)


def form(function):
    FORMS[function.__name__] = function
    return function


def relabel(data, market, firm):
    data = data.assign(market=data["market"].map(market))
    return data.assign(firm=data["firm"].map(firm)) if "firm" in data else data


def labelled(data):
    return relabel(data, "Comté n° {:03}".format, {1: "Aldi Süd", 2: "BJ's & Co", 3: "Żabka"})


def numbers(data):
    return data.select_dtypes("number").columns


@form
def shuffled_with_a_repeated_index(data, case):
    return data.set_axis(np.arange(len(data)) % 7).sample(frac=1, random_state=0)


@form
def text_index(data, case):
    return data.set_axis([f"row {j}" for j in range(len(data))])


@form
def keys_in_the_index(data, case):
    return data.set_index(case.keys)


@form
def keys_in_both(data, case):
    return data.set_index(case.keys, drop=False)


@form
def unrelated_columns_and_empty_rows(data, case):
    holed = np.where(np.arange(len(data)) % 3, np.nan, np.inf)
    return data.assign(note=None, C=holed, I=holed, Q=holed).reindex(range(-2, len(data) + 3))


@form
def text_labels(data, case):
    return labelled(data)


@form
def labels_padded_and_spelt_two_ways(data, case):
    data, odd = labelled(data), np.arange(len(data)) % 5 == 0
    for name in data.columns.difference(numbers(data)):
        other = " " + data[name].str.normalize("NFD") + "\N{NO-BREAK SPACE}"
        data[name] = data[name].where(~odd, other)
    return data


@form
def keys_as_numbers_and_as_text(data, case):
    data = relabel(data, lambda market: 100 + market, lambda firm: firm)
    odd = np.arange(len(data)) % 5 == 0
    return data.assign(
        **{k: data[k].astype(object).where(~odd, data[k].map(str)) for k in case.keys}
    )


@form
def categories_with_unused_levels(data, case):
    data = labelled(data)
    for name in data.columns.difference(numbers(data)):
        data[name] = pd.Categorical(data[name], ["(none)", *sorted(set(data[name])), "other"])
    return data


@form
def nullable(data, case):
    return data.convert_dtypes()


@form
def nullable_floats(data, case):
    return data.astype(dict.fromkeys(numbers(data), "Float64"))


@form
def arrow(data, case):
    pytest.importorskip("pyarrow")
    return data.convert_dtypes(dtype_backend="pyarrow")


@form
def objects(data, case):
    return data.astype(object)


@form
def decimals_from_a_database(data, case):
    return data.assign(**{n: data[n].map(lambda x: Decimal(str(x))) for n in numbers(data)})


@form
def strings(data, case):
    return relabel(data, "{:03}".format, str).astype("string")


@form
def rounding_errors(data, case):
    odd = np.arange(len(data)) % 3 == 0
    return data.assign(**{n: data[n] * np.where(odd, 1 + 2**-52, 1) for n in ("size", "period")})


@form
def read_only(data, case):
    arrays = {name: np.array(data[name]) for name in data}
    for array in arrays.values():
        array.flags.writeable = False
    return pd.DataFrame(arrays, copy=False)


@every_family
@pytest.mark.parametrize("name", FORMS)
def test_a_form_of_the_table(case, name):
    assert_same(case, FORMS[name](case.data, case))


@pytest.mark.parametrize("case", [case for case in CASES if case not in FAMILIES], ids=str)
@pytest.mark.parametrize(
    "forms",
    [
        (categories_with_unused_levels, nullable, shuffled_with_a_repeated_index),
        (unrelated_columns_and_empty_rows, objects, keys_in_the_index),
        (strings, read_only),
    ],
    ids=lambda forms: forms[0].__name__,
)
def test_several_forms_at_once_in_the_other_models(case, forms):
    assert_same(case, reduce(lambda data, change: change(data, case), forms, case.data))


ACTIONS = {
    "bool": lambda y: y.astype(bool),
    "float": lambda y: y.astype(float),
    "boolean": lambda y: y.astype("boolean"),
    "bool objects": lambda y: y.astype(bool).astype(object),
    "yes and no": lambda y: pd.Series(np.where(y, "Yes", "no")).where(
        y.index % 3 > 0, y.map({0: "NO ", 1: "yes"})
    ),
    "yes first": lambda y: pd.Categorical.from_codes(1 - y, ["yes", "no"], ordered=True),
    "TRUE and FALSE": lambda y: y.map({0: "FALSE", 1: "TRUE"}),
    "ordered": lambda y: pd.Categorical.from_codes(y, ["shut", "open"], ordered=True),
}


@pytest.mark.parametrize("case", [case for case in CASES if case.binary], ids=str)
@pytest.mark.parametrize("name", ACTIONS)
def test_a_form_of_the_action(case, name):
    assert_same(case, case.data.assign(**{case.outcome: ACTIONS[name](case.data[case.outcome])}))


def test_a_regressor_of_yes_and_no_in_any_case_has_two_levels():
    case = DISCRETE[0]
    south = case.data["region"].map({"north": "no", "south": "Yes"})
    south = south.where(case.data["market"] % 3 > 0, south.str.upper())
    assert_same(case, case.data.assign(region=south))


def test_three_actions_as_ordered_labels():
    case = DISCRETE[2]
    effort = pd.Categorical.from_codes(case.data["effort"], ["none", "low", "high"], ordered=True)
    assert_same(case, case.data.assign(effort=effort))


def dates(frequency, start="1999-12-31"):
    return lambda period: pd.Series(pd.date_range(start, periods=40, freq=frequency)[period])


YEARS = {
    "years": lambda period: period + 1990,
    "float years": lambda period: period + 1990.5,
    "yearly periods": lambda period: dates("YE")(period).dt.to_period("Y"),
    "yearly dates": dates("YS"),
    "date objects": lambda period: dates("YE")(period).dt.date,
    "dates with a zone": lambda period: dates("YS")(period).dt.tz_localize("Europe/Paris"),
    "dates as text": lambda period: dates("YE")(period).astype(str),
    "Stata's days": lambda period: dates("YE")(period).dt.strftime("%d%b%Y").str.lower(),
    "fiscal years": lambda period: period.map(lambda t: f"{2000 + t}-{t + 1:02}"),
    "categories": lambda period: (period + 1990).astype("category"),
}
STEPS = {
    "every fifth year": lambda period: 1970 + 5 * period,
    "months as float32 years": lambda period: (2000 + period / 12).astype("float32"),
    "quarters": lambda period: dates("QE")(period).dt.to_period("Q"),
    "quarterly dates": dates("QS"),
    "month ends": dates("ME"),
    "last business days": dates("BME"),
    "weeks": dates("W"),
    "Stata's months": lambda period: period.map(
        lambda t: f"{2000 + (t + 8) // 12}m{(t + 8) % 12 + 1}"
    ),
}


@every_family
@pytest.mark.parametrize("name", YEARS)
def test_a_form_of_yearly_time(case, name):
    assert_same(case, case.data.assign(period=YEARS[name](case.data["period"].astype(int))))


@pytest.mark.parametrize("case", [case for case in FAMILIES if case in STEPPED], ids=str)
@pytest.mark.parametrize("name", STEPS)
def test_a_step_other_than_one(case, name):
    assert_same(case, case.data.assign(period=STEPS[name](case.data["period"])))


def test_continuous_time_measures_dates_in_years():
    case = CONTINUOUS[0]
    period = case.data["period"].astype(int)
    expected = outcome(case, case.model(case.data.assign(period=period / 4), move_rate=4))
    assert_same(case, case.data.assign(period=dates("QS")(period)), expected, move_rate=4)


@every_model
def test_a_stata_file_of_bytes_and_single_precision(case):
    whole = case.data.select_dtypes("integer").columns
    narrow = case.data.astype(dict.fromkeys(numbers(case.data), "float32"))
    narrow = narrow.astype({"region": "category", **dict.fromkeys(whole, "int8")})
    file = io.BytesIO()
    narrow.to_stata(file, write_index=False)
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    assert data["size"].dtype == np.int8 and (data["size"] ** 2 < 0).any()
    formula = case.formula.replace("size", "I(size**2 / 16)")
    wide = case.data.assign(**{n: data[n].astype(str).astype(float) for n in numbers(data)})
    assert_same(case, data, outcome(case, case.model(wide, formula)), formula=formula)


@every_model
def test_columns_with_spaces_in_their_names(case):
    roles = dict(zip(case.keys, ["market", "time", "player"], strict=False))
    roles |= {name: name for name in ("demand", "revenue", "stock") if name in case.data}
    roles |= {"quality": "own_state"} if "quality" in case.data else {}
    formula = case.formula
    for name in case.data:
        formula = formula.replace(name, f"Q('my {name}')")
    arguments = {role: f"my {name}" for name, role in roles.items()}
    assert_same(case, case.data.add_prefix("my "), formula=formula, **arguments)


@every_model
def test_a_regressor_times_a_million_changes_only_its_coefficient(case):
    model = case.model(case.data.assign(size=case.data["size"] * 1e6))
    scale = np.where(["size" in name for name in model.param_names], 1e6, 1)
    results, expected = case.fit(model), case.results
    assert results.converged == expected.converged
    np.testing.assert_allclose(results.params * scale, expected.params, atol=1e-6)
    np.testing.assert_allclose(results.bse * scale, expected.bse, rtol=1e-4)


@every_family
def test_a_variable_named_like_a_function_of_the_formula_does_not_hide_it(case):
    C = I = np.eye(2)  # noqa: E741, F841
    formula = case.formula.replace("region", "C(region)").replace("size", "I(size)")
    model = case.kind(case.data.assign(C=np.nan), formula, **case.arguments)
    np.testing.assert_allclose(outcome(case, model), clean(case), atol=1e-6)


def notes(case, model):
    return " ".join(case.fit(model, **BRIEF if case.posterior else {}).summary().notes)


def third(data):
    """Mark the third block of rows in each of the first three markets."""
    return (data.groupby("market")["period"].rank(method="dense") == 3) & (data["market"] <= 3)


@every_family
def test_an_unbalanced_panel_is_reported(case):
    short = case.data[(case.data["market"] > 2) | (case.data["period"] <= 3)]
    model = case.model(short)
    assert model.nobs < case.results.nobs and "unbalanced" in notes(case, model)


@pytest.mark.parametrize("case", CLOCKED, ids=str)
def test_a_gap_is_never_one_period(case):
    data = case.data[~third(case.data)]
    model, closed = case.model(data), data.groupby("market")["period"].rank(method="dense")
    found = outcome(case, model)
    assert not np.allclose(found, outcome(case, case.model(data.assign(period=closed))), atol=1e-4)
    if case not in CONTINUOUS:  # where a longer interval is an observation like any other
        assert "gaps" in notes(case, model)
    if case in (*DISCRETE, INDUSTRY):
        later = (data["market"] <= 3) & (closed >= 3)
        assert_same(case, data.assign(market=data["market"] + 1000 * later), found)


@short_chains
@pytest.mark.parametrize(
    ("case", "column"),
    [*product(CLOCKED, ["outcome"]), *product(FAMILIES, ["size"]), (CASES[0], "region")],
    ids=str,
)
def test_a_missing_value_drops_its_market_period_for_all_players(case, column):
    column, gone = getattr(case, column, column), third(case.data)
    first = gone & ~case.data.duplicated(["market", "period"])
    data = case.data.assign(**{column: case.data[column].mask(first)})
    with pytest.warns(de.DataWarning, match=f"3 market-periods .* '{column}'.* dropped"):
        model = case.model(data)
    expected = outcome(case, case.model(case.data[~gone]))
    np.testing.assert_allclose(outcome(case, model), expected, atol=1e-6)
    with pytest.raises(de.DataError, match=f"'{column}', at \\(market=1, period="):
        case.model(data, missing="raise")
    if column == "size":
        results = case.fit(model, **BRIEF if case.posterior else {})
        assert "3 market-periods" in str(results.summary())
        assert np.isnan(results.predict()[gone].to_numpy()).all()


@pytest.mark.parametrize("case", [case for case in CLOCKED if case is not INDUSTRY], ids=str)
def test_a_firm_with_no_row(case):
    data, gone = case.data, third(case.data)
    with pytest.warns(de.DataWarning, match=r"3 market-periods have no row.*\(2\).*rows of zeros"):
        model = case.model(data[~(gone & (data["firm"] == 2))])
    expected = outcome(case, case.model(data[~gone]))
    np.testing.assert_allclose(outcome(case, model), expected, atol=1e-6)
    with pytest.raises(de.DataError, match=r"No complete market-period.*add rows of zeros"):
        case.model(data[data["firm"] != 1 + data["market"] % 2])


@pytest.mark.parametrize("case", [*DISCRETE, *CONTINUOUS], ids=str)
def test_a_state_never_left_or_never_seen_gives_finite_results(case):
    data = case.data
    last = (data["market"] == 1) & (data["period"] == data["period"][data["market"] == 1].max())
    never_left = case.model(data.assign(size=data["size"].mask(last, 16)))
    name, table = next(item for item in case.primitives.items() if isinstance(item[1], dict))
    wider = table["size"].reindex(index=[4, 8, 12, 16], columns=[4, 8, 12, 16], fill_value=0)
    wider.loc[16] = [0, 0, 1, 0 if name == "transitions" else -1]
    for model in (never_left, case.model(data, **{name: {"size": wider}})):
        results = model.fit()
        assert results.converged and np.isfinite(results.bse).all()
        assert np.isfinite(results.equilibrium.ccp.xs(16, level="size").to_numpy()).all()


@pytest.mark.parametrize("case", [case for case in FAMILIES if case in STEPPED], ids=str)
def test_one_stray_time_that_halves_the_period_is_flagged(case):
    data = case.data
    stray = (data["market"] == 1) & (data["period"] == 2)
    with pytest.warns(de.DataWarning, match=r"several periods apart.*period=1\.5"):
        case.model(data.assign(period=data["period"] - 0.5 * stray))


@every_family
def test_a_row_of_units_is_dropped_and_is_no_player(case):
    units = pd.DataFrame([dict.fromkeys(case.data, "-")])
    with pytest.warns(de.DataWarning, match="1 row has a missing key"):
        assert_same(case, pd.concat([units, case.data]))


@every_family
def test_labels_that_differ_only_in_case_are_flagged(case):
    data = case.data
    region = data["region"].where(data["market"] != 1, data["region"].str.title())
    with pytest.warns(de.DataWarning, match=r"'region' has both '(Nor|Sou)th' and '(nor|sou)th'"):
        case.model(data.assign(region=region))
