import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dynest as de

VALUES = [1, 2, 4, 8, 16, 100]


@pytest.mark.parametrize(
    ("bins", "method", "expected"),
    [
        (2, "quantile", [7 / 3] * 3 + [124 / 3] * 3),
        (2, "uniform", [6.2] * 5 + [100]),
        (2, "log", [3.75] * 4 + [58] * 2),
        ([1, 2, np.inf], "quantile", [1.5] * 2 + [32] * 4),
    ],
)
def test_each_value_becomes_the_mean_of_its_bin(bins, method, expected):
    assert de.discretize(VALUES, bins, method).tolist() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::dynest.DataWarning")
@given(
    st.lists(st.integers(1, 1000), min_size=1),
    st.integers(1, 8),
    st.sampled_from(["quantile", "uniform", "log"]),
)
def test_binning_keeps_the_order_and_the_mean(values, bins, method):
    binned = de.discretize(sorted(values), bins, method)
    assert binned.is_monotonic_increasing and binned.nunique() <= bins
    assert binned.mean() == pytest.approx(np.mean(values))


def test_the_index_the_name_and_gaps_are_kept():
    column = pd.Series([1, None, 3, 5], list("aabc"), dtype="Int64", name="people")
    expected = pd.Series([2, np.nan, 2, 5], list("aabc"), name="people")
    pd.testing.assert_series_equal(de.discretize(column, 2), expected)


def test_fewer_bins_than_asked_for_are_reported():
    with pytest.warns(de.DataWarning, match="Only 2 of the 4 bins"):
        de.discretize([0, 0, 0, 0, 0, 1], 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], 2, "log"), "needs positive values"),
        (([1, np.inf], 2), "holds inf"),
        (([np.nan], 2), "holds no numbers"),
        ((["a", "b"], 2), "must hold numbers"),
        (([[1, 2]], 2), "one column"),
        ((VALUES, 0), "bins must be an integer"),
        ((VALUES, [3, 1]), "rising edges"),
        ((VALUES, [0, 50]), r"values 100.0 lie outside"),
        ((VALUES, 2, "quantiles"), "Did you mean 'quantile'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((de.DataError, de.SpecificationError), match=message):
        de.discretize(*arguments)
