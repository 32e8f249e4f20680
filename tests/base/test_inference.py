"""Tests of restrictions and the bootstrap, which every likelihood shares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import dynest as de


@pytest.fixture(scope="module")
def results():
    data = de.datasets.load("retail_entry")
    return de.EntryGame(data, "active ~ 0 + C(firm) + size + np.log1p(rivals) + entering").fit()


def test_t_tests_agree_with_the_table(results):
    test = results.t_test(np.eye(6))
    assert_allclose(test.tvalue, results.tvalues)
    assert_allclose(test.pvalue, results.pvalues)
    assert_allclose(test.conf_int(), results.conf_int())
    shifted = results.t_test("np.log1p(rivals) = -1")
    assert shifted.tvalue == pytest.approx((results.params.iloc[4] + 1) / results.bse.iloc[4])


def test_a_wald_test_is_the_quadratic_form(results):
    test = results.wald_test("C(firm)[A] = C(firm)[B], C(firm)[B] = C(firm)[C]")
    rows = np.eye(2, 6) - np.eye(2, 6, 1)
    gap = rows @ results.params
    expected = gap @ np.linalg.solve(rows @ results.cov_params().to_numpy() @ rows.T, gap)
    assert test.statistic == pytest.approx(expected)
    assert np.log(test.pvalue) == pytest.approx(stats.chi2.logsf(expected, 2))


def test_restrictions_that_cannot_be_tested_are_refused(results):
    with pytest.raises(de.SpecificationError, match="The parameters are"):
        results.t_test("sise = 1")
    with pytest.raises(de.SpecificationError, match="follow from the others"):
        results.wald_test("size = 1, 2 * size = 2")
    with pytest.raises(de.SpecificationError, match="only fixed"):
        results.model.fit(fixed={"size": 0.6}).t_test("size = 1")


def test_all_kinds_of_error_agree_where_the_model_is_true(results):
    for cov_type in ("cluster", "naive"):
        assert_allclose(results.model.fit(cov_type=cov_type).bse, results.bse, rtol=0.1)
    resampled = results.model.fit(cov_type="bootstrap", cov_kwds={"reps": 100}, seed=0)
    assert_allclose(resampled.bse, results.bse, rtol=0.25)  # 3.5 times the error of 100 draws


def test_a_statistic_is_computed_on_each_replicate(results):
    draws = results.bootstrap(8, lambda each: {"twice": 2 * each.params["size"]}, seed=1)
    assert_allclose(draws.statistics["twice"], 2 * draws.params["size"])
    assert_frame_equal(results.bootstrap(8, seed=1).params, draws.params)


def test_failed_replicates_are_counted(results):
    def statistic(each):
        if each.params["size"] > results.params["size"]:
            raise de.EquilibriumError("None was found.")
        return 0.0

    above = (results.bootstrap(10, seed=0).params["size"] > results.params["size"]).sum()
    with pytest.warns(de.ConvergenceWarning, match=f"{above} of 10"):
        assert results.bootstrap(10, statistic, seed=0).n_failed == above > 0
