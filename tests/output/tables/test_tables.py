import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import bbsjax as bj
from bbsjax.output.tables.rounding import last_place, measured
from bbsjax.output.text.formatting import printable

LABEL = r"""[a](b) *5%* & $x_1$ #{\input{z}} ~~^~~ <b>|--`!` "λ" &lt;"""
SUMMARY = Path(__file__).parents[2] / "release" / "0.2.0" / "grid_finished" / "summary.csv"


def cells(table, **options):
    """What a reader sees, row by row."""
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(table.to_markdown(**options))
    assert {*re.findall(r"<(\w+)", page)} <= {"table", "thead", "tbody", "tr", "th", "td", "p"}
    rows = re.findall("<tr>(.*?)</tr>", page, re.DOTALL)
    return [[html.unescape(cell) for cell in re.findall(r"<t[hd]\b.*?>(.*?)</t[hd]>", row)] for row in rows]


def summary(**columns):
    row = {"output": "a", "quantity": "mean", "level": np.nan, "truth": np.nan, "value": 1.0, "mc_se": 0.1}
    return pd.DataFrame(row | {"used": 10, "left_out": 0} | columns)


def test_fits_stand_side_by_side(x):
    fits = {"free": bj.fit(x), "held": bj.fit(x, fixed={"gamma": 0.0})}
    table = bj.table(fits)
    tidy = pd.DataFrame(table).set_index(["label", "parameter"])
    assert tidy.estimate["held"].to_dict() == fits["held"].params
    assert tidy.se["free"].to_dict() == fits["free"].se
    assert tidy.fixed.tolist() == [False] * 5 + [True]
    assert cells(table)[3:6] == [
        ["gamma", "-1.39 (0.35)", "0 (fixed)"],
        ["n", "48", "48"],
        ["Log-likelihood", "-127.03", "-130.26"],
    ]
    assert cells(bj.table(fits["free"]), digits=3, errors=False)[:2] == [["", "BBS"], ["alpha", "0.3076"]]
    assert r"$\gamma$ & $-1.39\ (0.35)$ & 0 (fixed) \\" in table.to_latex()


def test_a_batch_has_a_row_for_each_sample_and_shows_its_failures(x):
    with pytest.warns(bj.FitWarning):
        table = bj.table(bj.fit([x, [1.0, -1.0]]))
    assert table["sample"].tolist() == [0, 0, 0, 1, 1, 1]
    assert [(row[0], row[3], row[-1]) for row in cells(table)[1:]] == [
        ("0", "-1.39 (0.35)", "ok"),
        ("1", "-", "invalid"),
    ]


def test_a_test_of_bimodality_brings_its_dip_test(x):
    tests = [bj.lr_test(x, {"gamma": 0.0}, method="asymptotic"), bj.bimodality_test(x, method="asymptotic")]
    table = bj.table(tests)
    assert table["pvalue"].tolist() == [tests[0].pvalue, tests[1].pvalue, bj.dip_test(x).pvalue]
    assert cells(table)[1] == ["Likelihood ratio", "asymptotic", "gamma = 0 in BBS", "8.627", "0.00331"]


def test_a_nonnested_test_has_a_row_for_each_null():
    stored = json.loads((SUMMARY.parents[1] / "results.json").read_text())
    test = next(bj.from_dict(one) for one in stored.values() if one["format"] == "bbsjax.nonnested")
    table = bj.table({"ours": test})
    assert table["pvalue"].tolist() == [*test.pvalues.values()]
    assert [row[3] for row in cells(table)[1:]] == ["the BBS model", "the GBS2 model"]


def test_studies_have_a_row_for_each_design_and_procedure():
    def tested(x):
        return {"pvalue": np.arange(len(x)) / x.shape[1] / 10 + 1e-9, "statistic": x[:, 0]}

    run = {"t": tested, "half": lambda x: {"alpha": np.resize([0.5, 0.7, np.nan, 0.6], len(x))}}
    studies = [bj.simulate(bj.BBS(0.5, 1, 0), n, 100, run={"t": tested}, levels=[0.1, 0.05]) for n in (10, 20)]
    assert cells(bj.table(studies)) == [
        ["n", "Procedure", "Rejections (%): 10% level", "Rejections (%): 5% level"],
        ["10", "t", "10.0 (3.0)", "5.0 (2.2)"],
        ["20", "t", "20.0 (4.0)", "10.0 (3.0)"],
    ]
    assert r" &  & \multicolumn{2}{c}{Rejections (\%)} \\" + "\n\\cmidrule(lr){3-4}" in bj.table(studies).to_latex()
    with pytest.warns(bj.FitWarning):
        text = str(bj.table(bj.simulate(bj.BBS(0.5, 1, 0), 10, 100, run=run)))
    assert re.search(r"half +0\.1000 \(0\.0095\)", text)
    assert "100 samples from BBS, with alpha = 0.5, beta = 1, gamma = 0, n = 10." in text
    assert "at most 25 for half.alpha" in text
    with pytest.raises(ValueError, match=r"two studies of one design give t\.pvalue; label them"):
        bj.table(studies[:1] * 2).to_latex()
    assert [row[0] for row in cells(bj.table({"one": studies[0], "two": studies[0]}))] == ["", "one", "two"]


def test_the_commands_summary_can_be_filtered_and_laid_out():
    rows = cells(bj.table(pd.read_csv(SUMMARY).query("quantity == 'bias' and output != 'fit.beta'")))
    assert rows[:2] == [
        ["gamma", "Procedure", "Bias: alpha", "Bias: gamma"],
        ["-1", "fit", "-0.048 (0.047)", "-0.45 (0.28)"],
    ]


@given(st.text(min_size=1).filter(lambda text: text == text.strip()))
@example(LABEL)
@example("a\\|b\n# c\\")
def test_a_label_is_text_in_markdown(label):
    assert cells(bj.table(summary(label=[label, label + "x"])))[1][0] == printable(label)


def test_a_label_is_text_in_latex():
    latex = bj.table(summary(label=[LABEL, "b"])).to_latex()
    assert (
        r"{[}a{]}(b) {*}5\%{*} \& \$x\_1\$ \#\{\textbackslash{}input\{z\}\} "
        + r"\textasciitilde{}" * 2
        + r"\textasciicircum{}"
    ) in latex
    assert r"$<$b$>$$|$-{}-{`}!{`} \texttt{\char34}$\lambda$" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_accepts_the_tables(tmp_path):
    tables = summary(label=[LABEL, "*", "["], value=[1e-9, np.inf, np.nan], output=LABEL), pd.read_csv(SUMMARY)
    body = "\n".join(bj.table(one).to_latex() for one in tables)
    source = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + body + r"\end{document}"
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "t.tex"], cwd=tmp_path, check=True)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.integers(-200, 200), st.integers(1, 4))
def test_rounding_costs_a_small_part_of_the_error(value, error, power, digits):
    value, error = value * 10.0**power, error * 10.0**power
    shown = measured(value, error, last_place(error, digits), digits, True).rstrip(")").split(" (")
    assert [*map(float, shown)] == pytest.approx([value, error], rel=0, abs=0.53 * 10 ** (1 - digits) * error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bj.table([]), "not of nothing"),
        (lambda: bj.table({"alpha": (1, 2)}), "one kind at a time, not of tuple"),
        (lambda: bj.table({1: None, "1": None}), "labels must differ"),
        (lambda: bj.table(pd.DataFrame({"life": [1]})), "needs the column 'output'"),
        (lambda: bj.table(summary(n=[])), "one or more rows"),
        (lambda: bj.table(summary(quantity=["power"])), "no quantity 'power'"),
        (lambda: bj.table(summary(n=[1])).to_latex(digits=0), "digits"),
        (lambda: bj.table(summary(n=range(100_001))).to_markdown(), "100,000 tidy rows"),
    ],
)
def test_what_makes_no_table_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_equal_rates_print_alike_however_they_were_summed():
    assert (
        measured(100 * 0.06749999999999999, 1.3, 1, 2, True) == measured(100 * 0.0675, 1.3, 1, 2, True) == "6.8 (1.3)"
    )
