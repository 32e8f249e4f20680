"""What the model accepts, and the errors that name what it does not."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynest as de

TRUTH = [0.9, 0.7, 0.6, 8.0, 1.2, 0.0, 0.04]


def build(data, formula="firms ~ 1", **options):
    return de.IndustryDynamics(data, formula, **{"surplus_levels": 3, "grid": 60, **options})


def test_defaults_follow_the_data(local):
    model = de.IndustryDynamics(local, "firms ~ income")
    assert (model.max_firms, model.surplus_levels, model.nobs) == (6, 6, 400 * 9)
    assert model.param_names[5:] == [
        *("surplus[6]", "entry_cost", "cost_sd", "income", "demand_drift", "demand_sd")
    ]
    ends = local["demand"].min() / 1.25, local["demand"].max() * 1.25
    assert_allclose(model.grid, np.geomspace(*ends, 200))


def test_columns_may_have_any_names(local):
    names = {"market": "town", "period": "year", "demand": "people", "firms": "n shops"}
    model = build(
        local.rename(columns=names), "Q('n shops') ~ 1", market="town", time="year", demand="people"
    )
    assert model.loglike(TRUTH) == build(local).loglike(TRUTH)
    drawn = model.solve(TRUTH).simulate(seed=0, burn=0)
    assert set(drawn) == set(names.values())
    assert model._with_data(drawn).nobs == model.nobs


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("demand", 0.0, {}, "'demand' must be positive"),
        ("demand", -1.0, {}, "'demand' must be positive"),
        ("firms", -1, {}, "'firms' must hold whole numbers of at least 0"),
        ("firms", 1.5, {}, "'firms' must hold whole numbers"),
        ("firms", 7, {"max_firms": 6}, "'firms' is above max_firms, which is 6"),
        ("demand", 99.0, {"grid": np.geomspace(0.1, 50, 9)}, "'demand' lies outside the grid"),
        ("income", 9.0, {}, "'income' changes over time"),
        ("region", "west", {}, "'region' changes over time"),
    ],
)
def test_a_bad_value_is_named_with_its_keys(local, column, value, options, message):
    data = local.astype({"firms": float})
    data.loc[14, column] = value
    with pytest.raises(de.DataError, match=rf"{message}.*\(market=2, period=5\)"):
        build(data, "firms ~ income + region", **options)


def test_a_surplus_level_that_the_data_never_reach(local):
    with pytest.raises(de.SpecificationError, match=r"never reach surplus\[7\].*surplus_levels=6"):
        build(local, max_firms=8, surplus_levels=None).fit()
    with pytest.raises(de.SpecificationError, match=r"never reach surplus\[7\]"):
        build(local, surplus_levels=7)
    skipping = local.replace({"firms": {2: 3}})
    with pytest.raises(de.SpecificationError, match=r"never reach surplus\[2\]"):
        build(skipping).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": np.linspace(0.1, 50, 9)}, "even in logs"),
        ({"grid": np.geomspace(50, 0.1, 9)}, "must rise"),
        ({"grid": [0, 1, 2]}, "positive levels"),
        ({"grid": 2}, "at least 3"),
        ({"grid": 200.0}, "integer"),
        ({"grid": 10**6}, "1,000,000 grid points"),
        ({"demand_lag": 2}, "demand_lag must be"),
        ({"discount": 1.0}, "discount must lie"),
        ({"max_firms": 0}, "max_firms must be"),
        ({"max_firms": 10**4}, "at most 500"),
        ({"surplus_levels": 1.5}, "surplus_levels must be"),
        ({"demand": "firms"}, "four columns"),
        ({"formula": "firms ~ np.log(demand)"}, "'demand' changes over time"),
    ],
)
def test_a_bad_argument_is_named(local, options, message):
    with pytest.raises(de.SpecificationError, match=message):
        build(local, **options)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"surplus[2]": 5.0}, r"must not rise.*surplus\[2\] / 2 is 2.5"),
        ({"surplus[3]": 0.0}, r"surplus\[3\] must be positive"),
        ({"entry_cost": -1.0}, "entry_cost must be 0 or more"),
        ({"cost_sd": 0.0}, "cost_sd must be positive"),
        ({"demand_sd": -0.1}, "demand_sd must be positive"),
    ],
)
def test_parameters_outside_the_region_are_refused(fitted, params, message):
    with pytest.raises(de.SpecificationError, match=message):
        fitted.counterfactual(params)


def test_data_that_are_silent_about_a_parameter(local):
    rising = local.assign(firms=local.groupby("market")["firms"].cummax())
    with pytest.raises(de.DataError, match="no firm leaves"):
        build(rising).fit()
    still = build(local.assign(demand=local.groupby("market")["demand"].transform("first")))
    with pytest.raises(de.DataError, match="Demand varies too little"):
        still.fit()
    assert still.fit(fixed={"demand_drift": 0, "demand_sd": 0.04}).converged
    with pytest.raises(de.DataError, match="no transition"):
        build(local.query("period == 1"))
    with pytest.raises(de.SpecificationError, match=r"surplus.*region.*collinear"):
        build(local, "firms ~ 0 + C(region)").fit()


def test_predict_refuses_a_new_level_and_a_demand_off_the_grid(local, fitted):
    with pytest.raises(de.DataError, match="'region' has a level that the model does not know"):
        fitted.predict(local.assign(region="west"))
    with pytest.raises(de.DataError, match="outside the grid"):
        fitted.predict(local.assign(demand=1e3))


def test_initial_may_be_one_row_and_is_named_when_wrong(local, fitted):
    assert_allclose(fitted.forecast(local.iloc[0], 3), fitted.forecast(local.iloc[:1], 3))
    with pytest.raises(de.SpecificationError, match="initial must be a table"):
        fitted.forecast(3)
    with pytest.raises(de.DataError, match="one length"):
        fitted.forecast({"firms": [1, 2], "demand": [3.0]})


def test_stateful_terms_keep_what_they_learnt_from_the_fitted_rows(local):
    results = build(local, "firms ~ standardize(income)").fit()
    rich = local.query("income > 0.2")
    assert_allclose(results.predict(rich), results.predict()[rich.index], atol=1e-9)


def test_a_model_with_no_data_says_what_it_lacks():
    grid = np.geomspace(0.5, 5, 30)
    with pytest.raises(de.SpecificationError, match="needs max_firms"):
        de.IndustryDynamics.from_primitives("firms ~ 1", grid=grid)
    with pytest.raises(de.SpecificationError, match="needs the levels of demand"):
        de.IndustryDynamics.from_primitives("firms ~ 1", max_firms=3)
    model = de.IndustryDynamics.from_primitives("firms ~ 1", max_firms=3, grid=grid)
    with pytest.raises(de.SpecificationError, match="needs markets and periods"):
        model.solve(TRUTH).simulate()
    with pytest.raises(de.SpecificationError, match="has no data"):
        model.loglike(TRUTH)


def test_results_survive_pickling_and_saving(fitted, tmp_path):
    fitted.save(tmp_path / "fit.dynest")
    for copy in pickle.loads(pickle.dumps(fitted)), de.load(tmp_path / "fit.dynest"):
        assert copy.surplus_ratios().equals(fitted.surplus_ratios())
        assert copy.simulate(seed=1, burn=3).equals(fitted.simulate(seed=1, burn=3))
