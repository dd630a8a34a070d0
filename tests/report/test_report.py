import base64
import csv
import re
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import bbsjax as bj
from bbsjax.cli.main import main
from bbsjax.inference.fitting.options import batch_for
from bbsjax.readers.columns import Column
from bbsjax.report.choice import candidates
from bbsjax.report.findings import Findings
from bbsjax.report.page import render
from bbsjax.report.parts import side_by_side
from bbsjax.report.regression_page import _effects
from bbsjax.report.words import opening

NAME, LABELS = '<img src=x onerror="alert(1)"> $\\frac$', ["<script>alert(1)</script>", "_{{ 7 * 7 }} $^$"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with open(folder / "a&amp;b.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["lot", NAME], *zip(LABELS * 24, bj.datasets.load("adhesive"), strict=True)])
    assert main(["report", file.name, "--by", "lot", "--resamples", "199", "--out", str(folder / "report.html")]) == 0
    return folder / "report.html"


def test_the_page_states_the_known_results(report):
    page = report.read_text("utf-8")
    for text in ("48 values", "<td>260.06</td>", "<td>-1.3864</td>", "<td>5.95</td>", "R = -2.94", "seed 0", "JAX "):
        assert text in page
    assert "<td>258.25</td>" in page  # the mixture's AIC is the lowest, but not its BIC
    assert "that is not rejected, and here it is not." in page
    assert "(BBS) model is consistent with these data" in page
    assert not re.search(r"""(src|href)=["'](?!data:)|<script|\bnan\b""", re.sub('base64,[^"]*', "", page))
    texts = set()
    for picture in re.findall('base64,([^"]*)', page):
        texts |= set(ElementTree.fromstring(base64.b64decode(picture)).itertext())
    assert {NAME, *LABELS} <= texts


@pytest.mark.browser
def test_the_page_in_a_browser(report, browser):
    page, events = browser.new_page(offline=True), []
    for event in ("dialog", "pageerror", "console", "request"):
        page.on(event, events.append)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(report.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(
            "[...document.querySelectorAll('.scroll')].slice(0, 4).every(e => e.scrollWidth <= e.clientWidth)"
        )
        sizes = page.evaluate("[...document.images].map(image => image.naturalWidth && image.clientWidth)")
        assert len(sizes) == 13
        assert 300 < min(sizes) <= max(sizes) < 600
    assert page.title() == "Lifetime report: a&amp;b.csv"
    assert all(text in page.inner_text("body") for text in (*LABELS, "onerror", "The 10% life"))
    assert {event.url for event in events} == {report.as_uri()}


def sentences(x, **columns):
    with side_by_side() as parts:
        findings = Findings(Column("column 1", x, 0, **columns), 39, 0, parts)
        assert "<h2>Method</h2>" in render(findings, "data", "")
        return " ".join(opening(findings))


@pytest.mark.slow
def test_the_opening_says_so_when_no_model_fits():
    clusters = np.repeat([1.0, 3, 40], [20, 20, 8]) * bj.BS(0.02, 1).sample(48)
    assert sentences(clusters).startswith(
        "No model fits these data: the goodness-of-fit test rejects BS, BBS, GBS2, Weibull, Lognormal and BS mixture."
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "start"),
    [
        (bj.Weibull(4.0, 10.0), "The Weibull model is consistent"),
        (bj.Lognormal(2.0, 10.0), "The lognormal model is consistent"),
        (bj.BSMixture(0.25, 0.1, 1.0, 0.3, 6.0), "The Birnbaum-Saunders mixture model is consistent"),
    ],
)
def test_the_opening_recommends_whichever_model_fits(law, start):
    text = sentences(law.ppf((np.arange(48) + 0.5) / 48))
    assert text.startswith(start)
    assert ("25% of the units by a median of 1" in text) == isinstance(law, bj.BSMixture)
    assert float(re.search(r"fall, is (\S+)", text)[1]) == pytest.approx(law.ppf(0.1), rel=0.05)


@pytest.mark.slow
def test_a_model_is_found_for_the_glass_fibres(public_data):
    assert " model is consistent with these data" in sentences(public_data("glass_fibres"))


@pytest.mark.slow
def test_the_opening_finds_two_modes_only_where_they_are():
    shares = (np.arange(48) + 0.5) / 48
    text = sentences(bj.BBS(0.2, 1, -2.5).ppf(shares))
    assert [float(mode) for mode in re.search(r"near (\S+) and ([\d.]+)", text).groups()] == pytest.approx(
        bj.BBS(0.2, 1, -2.5).modes(), rel=0.03
    )
    text = sentences(bj.BS(0.5, 100).ppf(shares))
    assert text.startswith("The Birnbaum-Saunders (BS) model is consistent")
    assert "No clear evidence of two modes" in text
    assert float(re.search(r"fall, is (\S+)", text)[1]) == pytest.approx(bj.BS(0.5, 100).ppf(0.1), rel=0.02)


@pytest.mark.slow
def test_the_quantiles_share_resamples_but_each_gets_its_own_interval(x):
    with side_by_side() as parts:
        findings = Findings(Column("column 1", x, 0), 39, 3, parts)
        shared, fit = findings.quantiles, findings.fits[findings.chosen]
    for p, (ends, least) in shared.items():
        assert ends == pytest.approx(fit.quantile_interval(p, n_resamples=39, seed=3), rel=1e-9)
        assert least == pytest.approx(fit.quantile_interval(p, n_resamples=39, seed=3, side="lower")[0], rel=1e-9)
        assert ends[0] <= least < fit.dist.ppf(p) < ends[1]


@pytest.mark.slow
def test_the_page_is_the_same_under_any_matplotlib_settings(x):
    with side_by_side() as parts:
        findings = Findings(Column("column 1", x, 0), 39, 0, parts)
        page = render(findings, "data", "")
        with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9, "svg.image_inline": False}):
            assert render(findings, "data", "") == page
            assert matplotlib.rcParams["text.usetex"]


@pytest.mark.slow
def test_a_small_samples_fit_is_tested_by_the_worst_case_bootstrap(x):
    with side_by_side() as parts:
        findings = Findings(Column("column 1", x[::3], 0), 39, 0, parts)
        assert "fit tested by the worst-case bootstrap" in render(findings, "data", "")
    assert findings.goodness["bbs"].pvalue == bj.goodness_of_fit(x[::3], method="worst-case", n_resamples=39).pvalue
    assert [model for model, test in findings.goodness.items() if test.method == "worst-case"] == ["bbs", "gbs2"]


def test_a_regressions_opening_claims_only_the_effects_that_are_significant():
    pvalues = {"load": 0.05, "lot\n": 0.051, "heat": 0.001, "untested": np.nan}
    findings = SimpleNamespace(tests={term: SimpleNamespace(pvalue=p) for term, p in pvalues.items()})
    assert _effects(findings) == [
        "Life depends on load (p = 0.05) and heat (p = 0.001).",
        "There is no clear effect of lot\\n (p = 0.051).",
    ]


@pytest.mark.slow
def test_a_censored_report_tests_the_fit_too(x):
    assert "is consistent with these data (goodness of fit" in sentences(np.minimum(x, 9), censored=x > 9)


@pytest.mark.parametrize(
    ("times", "each", "survivors", "mixture"), [(9, 50, 1000, False), (10, 1, 1000, True), (9, 1, 0, True)]
)
def test_among_survivors_the_mixture_needs_ten_distinct_failure_times(times, each, survivors, mixture):
    x = np.arange(1.0, times + 2)
    options = {"weights": np.r_[np.full(times, each), survivors], "censored": x > times}
    assert ("bs-mixture" in candidates(batch_for(x, options).sample_at(0))) == mixture
