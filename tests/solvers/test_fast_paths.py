"""Each fast path takes nearly all ordinary rows, agrees with the full search, and rests on bounds that hold."""

import jax
import numpy as np
import pytest

import bbsjax as bj
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.options import problem_for
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import Session, within
from bbsjax.solvers.bbs.censored.fast_path.march import Route, march
from bbsjax.solvers.bbs.censored.fast_path.polish import prepare
from bbsjax.solvers.bbs.complete.fast_path.ranking import UNBOUNDED
from bbsjax.solvers.bbs.complete.fast_path.screen import gap_bounds, signed_means
from bbsjax.solvers.bbs.complete.fast_path.summary import summarise
from bbsjax.solvers.bbs.complete.fast_path.table import table_grid
from bbsjax.solvers.bbs.complete.shape import setting_for
from tests.exactness import by_fast_path, by_full_search
from tests.reference.censored import hard_censored_samples
from tests.reference.exhaustive import Likelihood
from tests.reference.scenarios import FITS, hard_samples, hard_weights

slow = pytest.mark.slow


def ordinary(count, *parts):
    """Samples of 50 with gamma from -2 to 1. A value that is counted 0 times is NaN, and about 30% are censored."""
    rng, law = np.random.default_rng(3), bj.BBS(0.5, 1, np.linspace(-2, 1, count)[:, None])
    data = {"x": law.sample((count, 50), seed=3)}
    if "censored" in parts:
        limits = law.isf(rng.random((count, 50)) ** (7 / 3))
        data = {"x": np.minimum(data["x"], limits), "censored": data["x"] > limits}
    if "counts" in parts:
        counts = rng.poisson(rng.uniform(2, 20, (count, 1)), (count, 50))
        data |= {"x": np.where(counts > 0, data["x"], np.nan), "weights": counts}
    return data


def assert_agree(fast, full, least_share):
    taken = fast.status != "invalid"
    assert taken.mean() >= least_share
    assert (fast.status == full.status)[taken].all()
    assert (fast.on_kink == full.on_kink)[taken].all()
    assert np.abs(fast.objective - full.objective)[taken].max() < 1e-7
    assert np.abs(fast.loglik - full.loglik)[taken].max() < 1e-5
    for name, values in fast.params.items():
        np.testing.assert_allclose(values[taken], full.params[name][taken], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        *[(name, ()) for name in ("default", "unpenalised", "GBS2", "weak penalty", "strong penalty", "beta fixed")],
        ("default", ("counts",)),
        ("default", ("censored",)),
        *[pytest.param(name, (), marks=slow) for name in ("GBS2, beta fixed", "GBS2, nu fixed")],
        *[pytest.param(name, ("counts",), marks=slow) for name in ("BS", "GBS2", "beta fixed", "GBS2, beta fixed")],
        *[pytest.param(name, (), marks=slow) for name in ("Jeffreys", "Jeffreys, gamma fixed")],
        *[pytest.param(name, ("censored",), marks=slow) for name in ("strong penalty", "gamma fixed at 0", "BS")],
        pytest.param("default", ("censored", "counts"), marks=slow),
    ],
    ids=str,
)
def test_a_fast_path_takes_most_rows_and_agrees_with_the_full_search(name, parts):
    arguments = ordinary(256 if "Jeffreys" in name or "censored" in parts else 1000, *parts) | FITS[name]
    assert_agree(by_fast_path(**arguments), by_full_search(**arguments), 0.9)


@slow
@pytest.mark.parametrize(("name", "parts"), [("default", ("censored",)), ("strong penalty", ("counts",))], ids=str)
def test_the_accelerators_layout_takes_the_fast_path_too(name, parts):
    arguments = ordinary(256, *parts) | FITS[name]
    with within(Session(on_device=True)):
        fast = by_fast_path(**arguments)
    assert_agree(fast, by_full_search(**arguments), 0.9)


@slow
@pytest.mark.parametrize("name", ["default", "GBS2"])
def test_a_large_jobs_code_agrees_in_every_block_and_declines_few_rows(name):
    arguments = ordinary(5000) | FITS[name]
    with within(Session(repeats=1000)):
        assert_agree(by_fast_path(**arguments), by_full_search(**arguments), 0.997)


@pytest.mark.parametrize("name", ["default", "GBS2"])
def test_rows_that_cannot_be_fitted_are_declined(name):
    x, weights = ordinary(256)["x"], np.ones((256, 50))
    weights[0, 7], weights[1, 7], weights[2], weights[3, 2:], x[4, 7], x[5, 7] = -1, np.nan, 0, 0, -1, np.inf
    status = by_fast_path(x, weights=weights, **FITS[name]).status
    assert set(status[:6]) == {"invalid"}
    assert np.mean(status[6:] != "invalid") > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_with_gbs2s_alpha_fixed_the_rows_whose_maximum_is_to_one_side_are_declined(weighted):
    rng = np.random.default_rng(0)
    x = np.r_[bj.GBS2(50, 1, 2).sample((300, 12), seed=0), hard_samples(rng, 300, 12)]
    arguments = {
        "x": x,
        "model": "gbs2",
        "fixed": {"alpha": 50.0},
        "weights": rng.integers(1, 4, x.shape) if weighted else None,
    }
    fast, full = by_fast_path(**arguments), by_full_search(**arguments)
    assert np.sum((full.params["beta"] < x.min(1)) | (full.params["beta"] > x.max(1))) > 20
    assert_agree(fast, full, 0.6)


def test_a_fixed_beta_beyond_the_sample_does_not_count_the_padding():
    x = 1 - np.random.default_rng(0).exponential(0.02, (256, 50))
    x[::2, 0] = 1.01
    assert_agree(by_fast_path(x, **FITS["beta fixed"]), by_full_search(x, **FITS["beta fixed"]), 0.3)


def test_two_clusters_far_apart_are_seldom_declined():
    x = bj.BBS(0.2, 1, -3).sample((500, 15), seed=0)
    assert_agree(by_fast_path(x), by_full_search(x), 0.98)


def test_a_tight_bs_sample_keeps_its_digits():
    x = 1 + 1.3e-5 * np.random.default_rng(0).normal(size=(256, 50))
    fit = by_fast_path(x, model="bs")
    assert np.mean(taken := fit.status == "ok") > 0.5
    assert np.abs(fit.loglik - Likelihood(x, "bs").at(*fit.params.values()))[taken].max() < 1e-8


def _setting(options, rows):
    model, penalty, fixed = options.get("model", "bbs"), options.get("penalty", "auto"), options.get("fixed")
    problem = problem_for(
        {"model": model, "penalty": penalty, "strength": options.get("strength", 1.0), "fixed": fixed}
    )
    return setting_for(problem, rows), tuple(name for name in ("alpha", "gamma") if name not in problem.free)


def _profile(x, beta, options, **parts):
    """The full search's objective with beta fixed, for each row's own. A change of unit makes each of them 1."""
    fit = by_full_search(x / beta[:, None], **parts, **options | {"fixed": options.get("fixed", {}) | {"beta": 1.0}})
    failures = np.sum(parts["weights"] * ~parts.get("censored", np.False_), axis=1)
    return fit.objective - (failures + (options.get("penalty") == "jeffreys")) * np.log(beta)


@program
def _gap_bounds(x, weights, setting, tables, *, fixed, tabulated):
    n = weights.sum(0, keepdims=True)
    places, summary = summarise(x, weights, n, setting, fixed, tables, tabulated)
    bounds = gap_bounds(places, summary, signed_means(places, summary))[0]
    return n * (bounds - LOG_SQRT_2PI) + summary.constant - summary.jeffreys * jax.numpy.log(summary.centre)


@pytest.mark.parametrize(
    "name", ["default", "alpha fixed", "BS, alpha fixed", "weak penalty", pytest.param("Jeffreys", marks=slow)]
)
def test_the_profile_stays_below_each_gaps_bound(name):
    rng, options = np.random.default_rng(0), FITS[name]
    x = np.sort(hard_samples(rng, 40 if name == "Jeffreys" else 200, 10))
    weights = hard_weights(rng, x) + 0.8
    setting, fixed = _setting(options, len(x))
    static = {"fixed": fixed, "tabulated": not {"strength", "penalty"} & set(options)}
    bounds = np.asarray(_gap_bounds(x.T, weights.T, setting, None if "gamma" in fixed else table_grid(), **static)).T
    row, gap, share = (v.ravel() for v in np.meshgrid(np.arange(len(x)), np.arange(9), np.linspace(0, 1, 5)))
    profile = _profile(x[row], x[row, gap] ** (1 - share) * x[row, gap + 1] ** share, options, weights=weights[row])
    slack = (bounds[row, gap] - profile) / weights[row].sum(1)
    assert slack.min() > 0
    assert np.quantile(slack, 0.1) < 1e-3  # bounds that were far too high would prove nothing


@program
def _cells(data, setting, *, gamma_fixed):
    places, sample, n = prepare(data, setting, gamma_fixed)
    cells, failures = march(sample, Route.of(places, sample))[0], sample.failures
    return cells, n * (cells.bound - LOG_SQRT_2PI) + failures.constant, failures.centre[0], n[0]


@slow
@pytest.mark.parametrize("name", ["default", "gamma fixed high"])
def test_the_censored_profile_stays_below_each_cells_bound(name):
    x, censored = hard_censored_samples(np.random.default_rng(0), 12, 40)
    data, (setting, fixed) = Observations(x, np.ones_like(x), censored).sorted(), _setting(FITS[name], len(x))
    cells, bounds, centre, n = jax.tree.map(np.asarray, _cells(data, setting, gamma_fixed=bool(fixed)))
    turn, row = (np.repeat(v, 3) for v in np.nonzero(np.abs(cells.bound) < UNBOUNDED))
    t = cells.left[turn, row] + (cells.right - cells.left)[turn, row] * np.resize([0.05, 0.5, 0.95], len(row))
    parts = {"weights": np.ones_like(x)[row], "censored": censored[row]}
    slack = (bounds[turn, row] - _profile(x[row], centre[row] * (1 + t) / (1 - t), FITS[name], **parts)) / n[row]
    assert slack.min() > 0
    assert np.quantile(slack, 0.1) < 1e-2
