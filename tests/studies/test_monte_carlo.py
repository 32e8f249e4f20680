import numpy as np
import pandas as pd
import pytest
from scipy import stats
from zoo import CASES, ENTRY

import dynest as de


def study(estimators, reps=4, **options):
    return de.monte_carlo(ENTRY.equilibrium, estimators, reps, 60, 8, **{"seed": 0, **options})


@pytest.mark.filterwarnings("ignore:.*fits by pmmh:dynest.ConvergenceWarning")
@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_replicate_is_a_fit_on_a_simulated_sample(case):
    label, samples = case.results.method, []

    def by_hand(model, data, seed):
        samples.append(data)
        return case.fit(case.model(data, **known), **options)

    known = {name: value for name, value in case.primitives.items() if isinstance(value, dict)}
    known |= {"lagged": "lagged"} if case is ENTRY else {}
    options = (
        {**case.options, "draws": 4, "burn": 0, "chains": 1, "particles": 2}
        if case.posterior
        else {}
    )
    estimators = {label: options, "pmmh by hand": by_hand}
    found = de.monte_carlo(case.equilibrium, estimators, 2, *case.sample, seed=0)
    assert len(samples) == 2 and not samples[0].equals(samples[1])
    assert list(found.truth) == case.truth and np.isfinite(found.params).all(axis=None)
    for table in (found.params, found.bse):
        np.testing.assert_allclose(table.loc[label], table.loc["pmmh by hand"], atol=1e-9)
    assert case.kind.__name__ in str(found.summary(keep="all"))


def test_the_statistics_are_those_of_the_draws():
    fits = []

    def keep(model, data, seed):
        fits.append(model.fit())
        return fits[-1]

    found = study({"own": keep}, 12, alpha=0.5)
    params = np.array([fit.params for fit in fits])
    errors, bse = params - ENTRY.truth, np.array([fit.bse for fit in fits])
    inside = np.abs(errors) <= stats.norm.ppf(0.75) * bse
    table = found.statistics().loc["own"]
    np.testing.assert_allclose(found.bias["own"], errors.mean(axis=0))
    np.testing.assert_allclose(found.mse["own"], (errors**2).mean(axis=0))
    np.testing.assert_allclose(found.coverage["own"], inside.mean(axis=0))
    np.testing.assert_allclose(table["sd"], params.std(axis=0, ddof=1))
    np.testing.assert_allclose(table["mean_bse"], bse.mean(axis=0))
    np.testing.assert_allclose(table["bias_mcse"], stats.sem(errors))
    np.testing.assert_allclose(table["mse_mcse"], stats.sem(errors**2))
    np.testing.assert_allclose(table["coverage_mcse"], np.sqrt(inside.var(axis=0) / 12))
    assert found.iterations.loc["own", "max"] == max(fit.n_iter for fit in fits)
    assert 0 < inside.mean() < 1 and found.failures["own"] == 0


def test_samples_depend_on_the_seed_alone():
    first = study(["epl"]).params.loc["epl"]
    longer = study({"2-NPL": {"method": "npl", "steps": 2}, "EPL": "epl"}, 6).params
    assert longer.loc["EPL"].iloc[:4].equals(first)
    assert not np.allclose(longer.loc["2-NPL"], longer.loc["EPL"])
    assert not np.allclose(study("epl", seed=1).params, first)


def test_failures_are_counted_and_left_out():
    calls = iter(range(4))

    def unlucky(model, data, seed):
        if next(calls) == 1:
            raise de.EquilibriumError("None here.")
        return {"size": 0.5, "share": data["active"].mean()}

    estimators = {"short": {"maxiter": 1}, "unlucky": unlucky, "epl": "epl"}
    with pytest.warns(de.ConvergenceWarning, match="4 of 4 .* short.*1 of 4 .*None here") as caught:
        found = study(estimators)
    assert len(caught) == 1 and found.failures.to_dict() == {"short": 4, "unlucky": 1, "epl": 0}
    assert found.bias["short"].isna().all() and found.bias.loc["size", "unlucky"] == 0.5 - 0.2
    assert found.statistics("all").loc[("short", "size"), "n"] == 4
    assert found.statistics().loc[("unlucky", "share"), "n"] == 3
    own_rule = pd.Series([True, True, False, False] * 3, found.runs.index)
    assert found.statistics(own_rule).loc[("epl", "size"), "n"] == 2
    assert found.summary().notes[0].startswith("WARNING: 4 of 4 fits by short")


def test_a_fixed_parameter_has_no_coverage_and_errors_can_be_skipped():
    held = study({"held": {"fixed": {"size": 0.2}}}).coverage["held"]
    assert held.isna().to_dict() == {name: name == "size" for name in held.index}
    bare = study(None, alpha=None)
    assert bare.bse.isna().all(axis=None) and "coverage" not in bare.summary().table


def test_results_stand_for_their_equilibrium_and_give_the_size_of_the_sample():
    def size(model, data, seed):
        return {"nobs": model.nobs}

    found = de.monte_carlo(ENTRY.results, {"size": size}, 2, seed=0)
    assert found.truth.dropna().equals(ENTRY.results.params)
    assert (found.params["nobs"] == ENTRY.results.nobs).all()


def test_a_mistake_in_the_code_of_the_user_is_not_counted_as_a_failure():
    with pytest.raises(KeyError):
        study({"typo": lambda model, data, seed: data["activ"]})


@pytest.mark.parametrize(
    ("estimators", "message"),
    [
        (["epl", "gmm"], "'gmm'.*'npl'"),
        ({}, "list of methods"),
        ({"a": "epl", "b": {"fixed": {"sise": 1}}}, "'sise'"),
        ({"a": "epl", "b": {"method": "npl", "step": 2}}, "'step'"),
        ({"a": lambda model, data, seed: None}, "must return Results"),
    ],
)
def test_a_bad_estimator_is_refused(estimators, message):
    with pytest.raises(de.SpecificationError, match=message):
        study(estimators)
