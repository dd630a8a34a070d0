"""The choice of a model, the bounds that allow for it, and the words for both."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import bbsjax as bj
from bbsjax.inference.fitting.options import batch_for
from bbsjax.readers.columns import Column
from bbsjax.readers.reader import read_column
from bbsjax.report import evidence, words
from bbsjax.report.bounds import Figures, model_free_bounds, promised
from bbsjax.report.choice import can_show_a_mixture, failures_have_stopped
from bbsjax.report.findings import Answer, Findings
from bbsjax.report.page import render
from bbsjax.report.parts import side_by_side
from bbsjax.report.questions import Questions

SHARES = (np.arange(48) + 0.5) / 48
QUICK = Questions(resamples=39)


def found(x, questions=QUICK, kind=Answer, **options):
    with side_by_side() as parts:
        findings = kind(x if isinstance(x, Column) else Column("life", x, 0, **options), questions, parts)
        if kind is Findings:
            assert "<summary>Method</summary>" in render(findings, "data", "lot", "")
        return findings


def sample_of(x, **options):
    return batch_for(np.array(x, float), options).sample_at(0)


def test_the_promise_is_the_lowest_bound_and_needs_every_model_where_the_data_alone_give_none():
    def figures(*lives):
        return Figures(np.array([lives]), np.empty((1, 0)))

    models = [figures(np.nan, 2, np.nan, 9), figures(1, 3, 6, 8)]
    lives = promised(models, figures(np.nan, np.nan, 7, 7.5)).lives
    np.testing.assert_array_equal(lives, [[np.nan, 2, 6, 7.5]])


def test_a_bound_is_never_rounded_up():
    assert words.life_text(199.99, is_bound=True) == "199.9"
    assert words.life_text(199.99) == "200"
    assert words.share_text(0.998769, is_bound=True) == "99.87%"
    assert words.share_text(0.998769) == "99.88%"


def test_the_last_few_survivors_set_no_model_free_bound():
    sample = sample_of([1, 2, 5, 9], censored=np.array([0, 0, 1, 1], bool), weights=[1, 1, 50, 2])
    (bounds,) = model_free_bounds([sample], Questions(times=(0.5, 4, 8))).surviving
    assert np.isnan(bounds).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("times", "each", "survivors", "mixture"), [(9, 50, 1000, False), (10, 1, 1000, True), (9, 1, 0, True)]
)
def test_among_survivors_the_mixture_needs_ten_distinct_failure_times(times, each, survivors, mixture):
    x = np.arange(1.0, times + 2)
    assert (
        can_show_a_mixture(sample_of(x, weights=np.r_[np.full(times, each), survivors], censored=x > times)) == mixture
    )


@pytest.mark.parametrize(("end", "survivors", "stopped"), [(10, 50, True), (3.5, 50, False), (10, 2, False)])
def test_failures_have_stopped_if_many_units_go_on_long_after_them(end, survivors, stopped):
    sample = sample_of([1, 2, 3, end], weights=[1, 1, 1, survivors], censored=np.arange(4) == 3)
    assert failures_have_stopped(sample) == stopped


@pytest.mark.slow
def test_the_tutorials_promise_rests_on_no_clump_and_its_band_does_not_fold():
    column = read_column((Path(__file__).parents[2] / "docs" / "fatigue.csv").read_bytes())
    findings = found(column, Questions(resamples=199), Findings)
    assert set(findings.choice.accepted) == {"bbs", "gbs2"}
    assert "bs-mixture" not in findings.choice.records
    assert 130 < findings.bounds.lives[0, 1] < 160
    assert all((findings.bounds.lives <= each.bounds.lives).all() for each in findings.by_model.values())
    assert (np.diff(findings.band.ends) >= 0).all()
    alone = bj.fit(column.values, findings.chosen, **column.options).quantile_interval(0.1, 0.9, n_resamples=199)
    assert findings.band.ends[:, findings.band.shares == 0.1].ravel() == pytest.approx(alone, rel=1e-6)
    assert findings.by_model[findings.chosen].bounds.lives[0, 1] == pytest.approx(alone[0], rel=1e-6)

    reasons = re.findall(
        r"it has (\S+)% failed, where the data show (\S+)% and \w+ has (\S+)%", str(evidence.reasons(findings))
    )
    assert reasons
    for rejected, data, chosen in np.array(reasons, float):
        assert abs(chosen - data) < abs(rejected - data)

    page = render(findings, "data", "", "")
    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9, "svg.image_inline": False}):
        assert render(findings, "data", "", "") == page
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "model"),
    [
        (bj.Weibull(4.0, 10.0), "weibull"),
        (bj.Lognormal(2.0, 10.0), "lognormal"),
        (bj.BSMixture(0.25, 0.1, 1.0, 0.3, 6.0), "bs-mixture"),
    ],
)
def test_whichever_model_fits_is_chosen(law, model):
    answer = found(law.ppf(SHARES))
    assert answer.chosen == model
    assert answer.estimates.lives[0, 1] == pytest.approx(law.ppf(0.1), rel=0.05)
    assert (answer.bounds.lives < answer.estimates.lives).all()


@pytest.mark.slow
def test_it_is_said_when_no_model_fits_or_the_named_one_does_not():
    clusters = np.repeat([1.0, 3, 40], [20, 20, 8]) * bj.BS(0.02, 1).sample(48)
    assert words.basis(found(clusters, kind=Findings))[0].startswith("No model fits these data.")
    named = found(clusters, QUICK._replace(models=("weibull",)), Findings)
    assert "The data reject it, so do not rely on these figures." in words.basis(named)


@pytest.mark.slow
def test_a_small_samples_fit_and_bounds_come_from_the_worst_case_bootstrap(x):
    answer = found(x[::3], QUICK._replace(models=("bbs", "bs")))
    assert (
        answer.choice.goodness["bbs"].pvalue == bj.goodness_of_fit(x[::3], method="worst-case", n_resamples=39).pvalue
    )
    assert {model: each.method for model, each in answer.by_model.items()} == {"bbs": "worst-case", "bs": "bootstrap"}


@pytest.mark.slow
def test_a_cured_share_is_found_where_the_failures_have_stopped():
    x = np.r_[bj.Weibull(1.5, 10).ppf(SHARES[1::2]), 500]
    options = {"counts": np.r_[np.ones(24), 776], "censored": x == 500}
    findings = found(x, QUICK._replace(lives=(0.01, 0.1)), Findings, **options)
    assert findings.chosen == "weibull-cure"
    assert findings.fit.params["cured"] == pytest.approx(0.97)
    assert (findings.band.shares < 0.045).sum() > 20  # where the lives are finite
    assert words.answer(findings)[1] == "With 95% confidence, fewer than 10% of the units will ever fail."


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "sentence"), [(2.0, "so they share one shape"), (8.0, "The scatter differs")])
def test_groups_are_tested_for_a_common_shape(shape, sentence):
    laws = bj.Weibull(2.0, 10.0), bj.Weibull(shape, 30.0)
    x = np.concatenate([law.ppf((np.arange(24) + 0.5) / 24) for law in laws])
    findings = found(x, QUICK._replace(models=("weibull",)), Findings, groups=np.repeat(["a", "b"], 24))
    basis = " ".join(words.basis(findings))
    assert sentence in basis
    assert "Life depends on the group" in basis
    assert findings.estimates.lives[:, 1] == pytest.approx([law.ppf(0.1) for law in laws], rel=0.05)
