from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from dynest.base.summary import Summary, number

TABLE = pd.DataFrame(
    {"a": ["-1.5000***", "(2.500e-07)", "1,200"], "b & c": ["", "(fixed)", "9"]},
    ["[x]_1", "  <y>", "*N"],
)
SUMMARY = Summary("50% off", {"Rows": 3, "Method": "two\nlines", "Odd": "$"}, TABLE, ["A #1."], 1)


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1.23456, 4, "1.2346"),
        (-0.0, 4, "0.0000"),
        (-2.5e-7, 4, "-2.500e-07"),
        (3e9, 4, "3.000e+09"),
        (0.05, 2, "0.05"),
        (0.004, 2, "4.0e-03"),
        (0.04, 1, "4.0e-02"),
        (0.4, 1, "0.4"),
        (np.nan, 4, ""),
    ],
)
def test_no_estimate_is_rounded_to_nothing(value, digits, text):
    assert number(value, digits) == text


def test_text():
    assert str(SUMMARY).splitlines() == [
        "          50% off",
        "===========================",
        "Rows:           3    Odd: $",
        "Method: two lines",
        "===========================",
        "                 a    b & c",
        "---------------------------",
        "[x]_1   -1.5000***",
        "  <y>  (2.500e-07)  (fixed)",
        "---------------------------",
        "*N           1,200        9",
        "===========================",
        "A #1.",
    ]


def test_html_is_well_formed_and_keeps_every_label():
    page = ElementTree.fromstring(SUMMARY.as_html())
    rows = [[cell.text or "" for cell in row] for row in page.findall("table")[1].iter("tr")]
    assert rows == [["", *TABLE], *([label.strip(), *row] for label, *row in TABLE.itertuples())]
    assert len(page.findall("table/tbody")) == 2


def test_latex_sets_numbers_as_mathematics_and_labels_as_text():
    lines = SUMMARY.as_latex().splitlines()
    assert lines[lines.index(r"\toprule") + 1 : lines.index(r"\bottomrule")] == [
        r" & a & b \& c \\",
        r"\midrule",
        r"{[}x{]}\_1 & $-1.5000$\rlap{$^{***}$} &  \\",
        r"\quad \textless{}y\textgreater{} & $(2.500\times 10^{-7})$ & (fixed) \\",
        r"\midrule",
        r"{*}N & $1{,}200$ & $9$ \\",
    ]
    assert lines[1] == r"\textbf{50\% off}\par\nopagebreak\medskip"
    assert r"{\footnotesize A \#1.\par}" in lines
