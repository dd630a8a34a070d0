"""Fits, tests and intervals for inspections, detection limits, late entry and rounding."""

import json
from functools import partial
from math import inf
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bbsjax as bj
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.late_entry import widen_for_other_shapes
from bbsjax.inference.intervals.log_quantiles import Quantiles
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.readers.reader import read_column
from tests.behaviour import assert_behaves_alike, assert_survives_storage
from tests.reference.lifetimes import BoundedLikelihood, inspected

PUBLIC, FILES = Path(__file__).parents[4] / "shared" / "data", Path(__file__).parents[2] / "readers" / "files"
CRACKS, AMMONIUM = (PUBLIC / "cracks.csv", {"count": "parts"}), (PUBLIC / "ammonium.csv", {"wanted": "NH4.mg.per.L"})
LATE = PUBLIC / "late_entry.tsv", {"wanted": "T", "event": "D", "entry": "W"}
ROUNDED = FILES / "rounded_unimodal.csv", {"count": "count", "resolution": "20"}


def read(path, options):
    if not path.exists():
        pytest.skip(f"{path.name} is not at hand")
    return read_column(path.read_bytes(), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "model", "params", "objective"),
    [
        (CRACKS, "weibull", (1.48477, 2182.0), -309.63118),  # as R's survival prints
        (CRACKS, "bs", (1.10818, 1657.38), -315.89928),
        (CRACKS, "bbs", (1.873, 1693.4, 1.357), -315.28248),
        (AMMONIUM, "bs", (1.48548, 0.00914065), 87.15927),
        (AMMONIUM, "bbs", (1.665, 0.009, 0.293), 85.16609),
        (LATE, "bs", (1.31442, 3.89496), -70.57087),
        (ROUNDED, "bs", (0.249427, 99.9318), -831.45266),
        (ROUNDED, "bbs", (0.2403, 99.93, -0.092), -832.97089),
    ],
)
def test_known_maxima(source, model, params, objective):
    fit = bj.fit(read(*source).values, model)
    assert fit.objective == pytest.approx(objective, abs=1e-5)
    assert [*fit.params.values()] == pytest.approx(params, rel=5e-3 if model == "bbs" else 5e-6)


@pytest.fixture
def mixed(x):
    """The adhesive data, with every kind of row."""
    lower, upper = np.where(np.arange(48) % 2, x, inspected(x, np.array([4.1, 6, 9, 13])))
    return bj.Lifetimes(lower, upper, lower * np.resize([0, 0.5, 0.7], 48))


def scipys_loglik(law, data):
    terms = np.where(data.lower == data.upper, law.pdf(data.lower), law.sf(data.lower) - law.sf(data.upper))
    return np.log(terms / law.sf(data.entry)).sum()


@pytest.mark.parametrize(
    ("model", "family"),
    [
        ("bs", stats.fatiguelife),
        pytest.param("weibull", stats.weibull_min, marks=pytest.mark.slow),
    ],
)
def test_the_estimates_and_errors_are_those_of_scipys_likelihood(model, family, mixed):
    def loss(params):
        return -scipys_loglik(family(params[0], scale=params[1]), mixed)

    fit, best = bj.fit(mixed, model), optimize.minimize(loss, [1, 7], method="Nelder-Mead", tol=1e-8)
    assert [*fit.params.values(), fit.loglik] == pytest.approx([*best.x, -best.fun], rel=1e-5)
    steps, corners = 1e-4 * np.diag(best.x), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    sums = [[sum(i * j * loss(best.x + i * u + j * v) for i, j in corners) for u in steps] for v in steps]
    np.testing.assert_allclose(fit.cov, np.linalg.inv(sums / (4 * np.outer(*[steps.diagonal()] * 2))), rtol=1e-3)
    assert "right-censored" in str(fit)
    assert f"{np.count_nonzero(mixed.entry)} entered late" in str(fit)


def test_the_stored_form_has_a_new_version_only_where_it_needs_one(mixed, x):
    fit = bj.fit(mixed, "bs")
    stored = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (stored["version"], sorted(stored["entry"][0])) == (3, sorted(mixed.entry))
    assert_survives_storage(fit)
    assert_behaves_alike(bj.fit(bj.Lifetimes(x, x), "bs"), bj.fit(x, "bs"))
    assert bj.fit(x, "bs").to_dict()["version"] == 1
    with pytest.raises(ValueError, match="version"):
        bj.from_dict(stored | {"version": 99})


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (bj.better_bootstrap, "better.bootstrap"),
        (partial(bj.fit, penalty="jeffreys"), "Jeffreys"),
        (partial(bj.fit, information="published"), "published"),
        (partial(bj.fit, solver="profile"), "profile solver"),
        (partial(bj.score_test, null={"gamma": 0}), "score"),
        (partial(bj.bimodality_test, method="fraser"), "(?i)fraser"),
        (partial(bj.lr_test, null={"alpha": 1}, model="bs", method="lawley"), "lawley"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(call, name, mixed):
    with pytest.raises(ValueError, match=f"{name}.*(interval|only for complete data)"):
        call(mixed)


@pytest.mark.slow
def test_a_batch_gives_what_each_sample_does_alone(mixed, x):
    with pytest.warns(bj.FitWarning, match=r"x\[2\], every failure could have come at the one age"):
        batch = bj.fit([mixed, bj.Lifetimes(x, x), bj.Lifetimes(0, x)])
    assert batch.status.tolist() == ["ok", "ok", "invalid"]
    assert batch.objective[:2] == pytest.approx([bj.fit(mixed).objective, bj.fit(x).objective])
    assert batch.to_dict()["version"] == 5
    assert_survives_storage(batch)


@pytest.mark.slow
def test_a_supremum_beyond_every_finite_law_is_a_limit():
    """Fewer have failed at each later inspection, so the best CDF is flat."""
    data = bj.Lifetimes([0, 1, 0, 2, 0, 3], [1, inf, 2, inf, 3, inf], weights=[6, 4, 5, 5, 4, 6])
    with pytest.warns(bj.FitWarning, match="No finite maximum"):
        fit = bj.fit(data, "bs")
    assert (fit.status, fit.loglik) == ("limit", pytest.approx(30 * np.log(0.5), abs=1e-4))
    with pytest.warns(bj.FitWarning, match="does not rise with age, so there is no finite maximum"):
        assert not bj.fit(data, "weibull").success  # its scale would pass the largest float on the way


@pytest.mark.slow
def test_traced_lifetimes_have_a_likelihood_and_a_gradient(mixed):
    reference = BoundedLikelihood(mixed.lower, mixed.upper, mixed.entry, "bs")
    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(lambda beta, d: bj.log_likelihood(bj.BS(0.5, beta), d)))(7.0, mixed)
    assert float(value) == pytest.approx(reference.at(0.5, 7))
    assert float(slope) == pytest.approx((reference.at(0.5, 7.0001) - reference.at(0.5, 6.9999)) / 2e-4, rel=1e-6)


@pytest.mark.statistical
def test_rounding_is_not_taken_for_two_modes():
    x = 20 * np.floor(bj.BS(0.25, 100).sample((100, 1000), seed=0) / 20) + 10
    test = bj.bimodality_test(bj.Lifetimes.rounded(x, 20), n_resamples=19)
    assert abs(np.mean(test.pvalue <= 0.5) - 0.5) < 3 * 0.05  # taken as exact, 82% are below 0.05
    assert np.mean(test.pvalue <= 0.05) < 0.05 + 3 * 0.022
    assert (test.dip_pvalue > 0.05).all()


@pytest.mark.slow
def test_the_test_of_fit_rejects_bbs_for_the_circuits():
    column = read(PUBLIC / "circuits.csv", {"count": "count"})
    assert bj.goodness_of_fit(column.values, n_resamples=99, **column.options).pvalue == 0.01


@pytest.mark.slow
def test_a_quantile_before_the_first_entry_draws_a_warning():
    law = bj.Lognormal(0.5, 1)
    lives = law.ppf(0.3 + 0.7 * (np.arange(40) + 0.5) / 40)
    with pytest.warns(bj.FitWarning, match="puts over a quarter of the lives at ages by which under 10 units had"):
        fit = bj.fit(bj.Lifetimes(lives, lives, law.ppf(0.3)), "lognormal")
    with pytest.warns(bj.FitWarning, match="0.1 quantile reaches ages by which under 10 units had entered"):
        fit.quantile_interval(0.1, method="profile")
    fit.quantile_interval(0.9, method="profile")


@pytest.mark.slow
def test_late_entry_widens_an_end_only_for_a_law_whose_quantile_is_beyond_it():
    law, rng = bj.Weibull(2, 1), np.random.default_rng(0)
    entry = rng.random(100)
    lives = law.isf(law.sf(entry) * rng.random(100))
    fit, level = bj.fit(bj.Lifetimes(lives, lives, entry), "weibull"), Confidence(0.95, "both")
    profile, estimate = np.array(fit.quantile_interval(0.5, method="profile")), fit.dist.ppf(0.5)

    def widened(share):
        ends = {level: (estimate + share * (profile - estimate)).reshape(2, 1, 1)}
        with np.errstate(invalid="ignore"):
            widen_for_other_shapes(fit_of(fit), Quantiles(np.array([0.5]), np.empty((1, 0))), ends)
        return (ends[level].ravel() - estimate) / (profile - estimate)

    assert widened(0.01) == pytest.approx([1, 1], abs=0.05)
    assert widened(0.9) == pytest.approx([0.9, 0.9], abs=1e-9)


@pytest.mark.slow
def test_an_interval_takes_in_the_law_that_a_hidden_mode_displaced():
    """Every unit enters late, so BBS can put a second mode before the entries, and in some samples it does."""
    law, rng = bj.BS(0.5, 1), np.random.default_rng(0)
    entry = rng.random((12, 100))
    lives = law.isf(law.sf(entry) * rng.random(entry.shape))
    data = bj.Lifetimes(np.minimum(lives, entry + 1), np.where(lives > entry + 1, inf, lives), entry)
    with pytest.warns(bj.FitWarning, match="a model with two modes can hide one"):
        fit = bj.fit(data)
    with pytest.warns(bj.FitWarning, match="rests on the model alone"):
        high = fit.quantile_interval(0.1, level=0.9, n_resamples=19)[1]
    plain = bj.fit(data, fixed={"gamma": 0.0})
    displaced = (fit.dist.ppf(0.1) < 0.05) & (plain.loglik > fit.loglik)  # by the penalty alone
    assert displaced.any()
    assert np.all(((plain.dist.ppf(0.1) < high) & (high < plain.dist.ppf(0.3)))[displaced])
