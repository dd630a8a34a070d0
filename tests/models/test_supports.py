"""Models on the whole line and in (0, 1), from their laws to their files."""

import json
from functools import partial

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import bbsjax as bj
from bbsjax.cli.main import main
from tests.reference.likelihoods import maximised, of_bounds, standard_errors
from tests.reference.other_laws import Beta, Logistic

slow = pytest.mark.slow
inf = np.inf

RNG = np.random.default_rng(0)
Y = RNG.normal(0.3, 2, 40)
Z = RNG.uniform(-1, 1, 40)
SHARES = RNG.beta(2, 3, 40)


def values(mapping):
    return np.array(list(mapping.values()))


def observed(x, edges):
    """Exact values, intervals between these edges, and both kinds of censoring."""
    edges = np.r_[-inf, edges, inf]
    place = np.searchsorted(edges, x)
    is_exact = np.arange(len(x)) % 3 == 0
    return np.where(is_exact, x, edges[place - 1]), np.where(is_exact, x, edges[place])


@slow
@pytest.mark.parametrize(("centre", "width"), [(0, 1), (1e6, 0.5), (-1e6, 3), (0, 1e-9), (3, 1e9)])
def test_a_law_on_the_whole_line_is_the_same_anywhere(centre, width):
    law = Logistic(centre, width)
    assert_allclose((law.ppf([1e-6, 0.5, 0.8]) - centre) / width, special.logit([1e-6, 0.5, 0.8]), atol=1e-8)
    assert_allclose((np.r_[law.mean(), law.modes()] - centre) / width, [0, 0], atol=1e-8)
    assert law.var() / width**2 == pytest.approx(np.pi**2 / 3, rel=1e-8)
    assert_allclose(law.fisher_information() * width**2, np.diag([1 / 3, (3 + np.pi**2) / 9]), atol=1e-8)


def test_the_ends_of_each_support():
    assert bj.Normal(0, 1).ppf([0, 1]).tolist() == [-inf, inf]
    assert bj.Normal(0, 1).cdf([-inf, 0, inf]).tolist() == [0, pytest.approx(0.5), 1]
    assert bj.Beta(0.5, 2).pdf([-1, 0, 0.3, 1, 2]).tolist() == [0, 0, pytest.approx(1), 0, 0]


@slow
def test_moments_on_the_whole_line_have_their_signs():
    assert_allclose(bj.Normal(-1, 2).moment([0, 1, 2, 3, 0.5, -1]), [1, -1, 5, -13, np.nan, np.nan], rtol=1e-8)


@slow
@pytest.mark.parametrize(("a", "b"), [(2, 0.5), (0.5, 2), (0.02, 0.03), (300, 0.2), (40, 900)])
def test_quadrature_stands_a_density_that_is_infinite_at_either_end(a, b):
    law = Beta(a, b)
    assert_allclose(
        law.fisher_information(), np.diag(special.polygamma(1, [a, b])) - special.polygamma(1, a + b), rtol=1e-6
    )
    assert_allclose([law.mean(), law.var()], stats.beta.stats(a, b), rtol=1e-6)
    inner = [(a - 1) / (a + b - 2)] * (min(a, b) > 1)
    assert_allclose(law.modes(), [0] * (a < 1) + inner + [1] * (b < 1))


@slow
def test_a_gamma_density_that_is_all_but_a_spike_at_0_has_its_information():
    assert_allclose(bj.Gamma(0.01, 1).fisher_information(), [[special.polygamma(1, 0.01), 1], [1, 0.01]], rtol=1e-6)


@slow
def test_a_users_beta_that_is_infinite_at_1_has_standard_errors_and_a_bias():
    x = np.random.default_rng(1).beta(2, 0.5, 60)
    result = bj.fit(x, Beta)
    a, b = theta = values(result.params)
    assert_allclose(theta, stats.beta.fit(x, floc=0, fscale=1)[:2], rtol=1e-5)
    inverse = np.linalg.inv(np.diag(special.polygamma(1, theta)) - special.polygamma(1, a + b))
    assert_allclose(result.cov, inverse / 60, rtol=1e-6)
    # In an exponential family the bias is -K^-1 tr(K^-1 dK) / 2n.
    traces = np.diag(inverse) * special.polygamma(2, theta) - inverse.sum() * special.polygamma(2, a + b)
    assert_allclose(values(result.bias("cox-snell")), -inverse @ traces / 120, rtol=1e-5)


@slow
@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e6, 1), (-1e6, 1), (0, 1e-8), (0, 1e8)])
def test_every_kind_of_row_on_the_whole_line(shift, unit):
    lower, upper = observed(Y, [-2, -1, 0, 1, 2, 3])
    entry = np.where((np.arange(40) % 4 == 0) & (lower >= -1), -1.5, -inf)

    def loglik(theta):
        return of_bounds(stats.logistic(*theta), lower, upper, entry)

    best = maximised(loglik, [0, 1])
    result = bj.fit(bj.Lifetimes(*(shift + unit * ages for ages in (lower, upper, entry))), Logistic)
    assert_allclose((values(result.params) - [shift, 0]) / unit, best.x, rtol=1e-5)
    assert_allclose(values(result.se) / unit, standard_errors(loglik, best.x), rtol=1e-4)
    for end in result.confint(method="profile", names=["centre"])["centre"]:
        held = maximised(lambda width, end=end: loglik([(end - shift) / unit, *width]), [1])
        assert 2 * (held.fun - best.fun) == pytest.approx(3.841459, abs=1e-3)
    assert bj.from_dict(json.loads(json.dumps(result.to_dict()))).to_dict() == result.to_dict()


@slow
def test_every_kind_of_row_in_the_unit_interval():
    lower, upper = observed(SHARES, [0.15, 0.3, 0.45, 0.6])
    best = maximised(lambda theta: of_bounds(stats.beta(*theta), lower, upper), [2, 2])
    for data in (bj.Lifetimes(lower, upper), bj.Lifetimes(lower.clip(0), upper.clip(max=1))):
        assert_allclose(values(bj.fit(data, Beta).params), best.x, rtol=1e-5)


@slow
def test_a_value_rounded_to_0_reaches_below_it_only_on_the_whole_line():
    x = np.abs(np.round(Y))
    data = bj.Lifetimes.rounded(x, 1)
    assert data.lower.min() == 0
    best = maximised(lambda theta: of_bounds(stats.norm(*theta), x - 0.5, x + 0.5), [1, 1])
    assert bj.fit(data, "normal").loglik == pytest.approx(-best.fun)
    with jax.enable_x64(True):
        assert jax.jit(bj.log_likelihood)(bj.Normal(*best.x), data) == pytest.approx(-best.fun)


@slow
@pytest.mark.parametrize("shift", [0, -1e6])
def test_a_normal_regression_is_least_squares_with_students_intervals(shift):
    y = shift + Y + 3 * Z
    expected = stats.linregress(Z, y)
    result = bj.fit(y, "normal", covariates={"z": Z})
    assert_allclose(values(result.params)[1:] - [shift, 0], [expected.intercept - shift, expected.slope], rtol=1e-6)
    assert result.se["z"] == pytest.approx(expected.stderr * np.sqrt(38 / 40), rel=1e-6)
    half = stats.t.ppf(0.975, 38) * expected.stderr
    assert_allclose(result.confint(names=["z"])["z"], [expected.slope - half, expected.slope + half], atol=0.1 * half)
    half = stats.t.ppf(0.975, 38) * expected.intercept_stderr
    for method in ("bootstrap", "profile"):
        ends = result.quantile_interval(0.5, at={"z": 0}, method=method)
        assert_allclose(np.subtract(ends, expected.intercept), [-half, half], rtol=0.12)
    assert result.quantile_interval(0.5, at={"z": 0}, side="upper", n_resamples=39)[0] == -inf


@slow
def test_a_category_that_is_all_censored_has_a_mean_of_inf():
    lot = np.array(list("AB") * 20)
    with pytest.warns(bj.FitWarning, match="no failures"):
        result = bj.fit(Y * 1000, "normal", censored=lot == "B", covariates={"lot": lot})
    assert result.params["lot[T.B]"] == inf
    assert_allclose(result.at({"lot": ["A", "B"]}).ppf(0.5), [1000 * Y[::2].mean(), inf], rtol=1e-4)


SCHEMES = {
    "complete": lambda x: x,
    "inspections": lambda x: bj.Lifetimes(*observed(x, np.quantile(Y, [0.1, 0.3, 0.5, 0.7, 0.9]))),
    "rounded": lambda x: bj.Lifetimes.rounded(np.round(x), 1),
    "detection limit": lambda x: bj.Lifetimes(np.where(x < -1, -inf, x), np.maximum(x, -1)),
    "seen once": lambda x: bj.Lifetimes(np.where(x < 3 * Z, -inf, 3 * Z), np.where(x < 3 * Z, 3 * Z, inf)),
    "late entry": lambda x: bj.Lifetimes(x, x, np.where(x > -1, -1, -inf)),
}


@slow
@pytest.mark.filterwarnings("ignore:.*gave no statistic")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_resamples_on_the_whole_line_are_observed_as_the_data_were(scheme):
    """If they were not, LR would not be near its chi-squared law in them."""
    options = {"null": {"mu": float(bj.fit(SCHEMES[scheme](Y), "normal").params["mu"]) + 0.4}, "model": "normal"}
    test = bj.lr_test(SCHEMES[scheme](Y), **options)
    assert test.n_failed <= (30 if scheme == "seen once" else 0)  # one age may then part the failed from the rest
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1), abs=0.06)


@slow
def test_bounds_tests_and_studies_in_the_unit_interval():
    result = bj.fit(SHARES, "beta")
    by_bootstrap, by_profile = (result.quantile_interval(0.9, method=m) for m in ("bootstrap", "profile"))
    assert_allclose(by_bootstrap, by_profile, atol=0.02)
    assert result.quantile_interval(0.9, side="lower", n_resamples=39)[1] == 1
    rounded = bj.Lifetimes.rounded(np.round(SHARES**0.3, 1), 0.1)
    assert bj.goodness_of_fit(rounded, "beta", n_resamples=99).n_failed == 0
    summary = bj.simulate(bj.Beta(0.3, 20), 40, 200, covariates={"z": Z}, coefficients={"z": 1.0}).summary
    biases = {
        o: v for o, q, v in zip(summary["output"], summary["quantity"], summary["value"], strict=True) if q == "bias"
    }
    assert_allclose([biases["fit.Intercept"], biases["fit.z"]], 0, atol=0.04)


@slow
@pytest.mark.parametrize(("model", "x"), [("normal", Y - 1e6), ("normal", SCHEMES["inspections"](Y)), ("beta", SHARES)])
def test_plots_cover_the_data_on_a_linear_axis(model, x):
    seen = x if isinstance(x, np.ndarray) else x.lower[np.isfinite(x.lower)]
    plain, regression = bj.fit(x, model), bj.fit(x, model, covariates={"z": Z})
    plots = [partial(plot, plain) for plot in (bj.plots.histogram, bj.plots.cdf, bj.plots.hazard)]
    plots += [partial(plot, plain, n_resamples=39) for plot in (bj.plots.survival, bj.plots.probability)]
    for plot in [*plots, partial(bj.plots.stress_life, regression, n_resamples=39)]:
        ax = plot(ax=Figure().subplots())
        left, right = ax.get_xlim()
        assert ax.get_xscale() == "linear"
        assert left <= seen.min() < seen.max() <= right < left + 4 * np.ptp(seen)


@slow
def test_derivations_are_checked_on_any_support():
    def information(centre, width):
        return np.diag([1 / 3, 1]) / width**2

    def cdf(x, centre, width):
        return stats.logistic.cdf(x, centre, width)

    check = bj.check_derivation(Logistic, information=information, cdf=cdf, at={"centre": (-1e6, 1e6)}, points=4)
    assert check.wrong == ["information[width, width]"]
    assert bj.check_derivation(Beta, cdf=lambda x, a, b: special.betainc(a, b, x), points=6).ok


@slow
def test_a_file_is_read_for_its_models_support(tmp_path, capsys):
    path = tmp_path / "changes.csv"
    path.write_text("change\n-2.5\n0\n1.5\n<-3\n-0.5+\n2.25\n-1\n")
    assert main(["fit", str(path), "--model", "normal", "--json"]) == 0
    lower, upper = np.array([[-2.5, 0, 1.5, -inf, -0.5, 2.25, -1], [-2.5, 0, 1.5, -3, inf, 2.25, -1]])
    best = maximised(lambda theta: of_bounds(stats.norm(*theta), lower, upper), [0, 1])
    stored = json.loads(capsys.readouterr().out)
    assert stored["loglik"] == pytest.approx(-best.fun)
    assert stored["source"]["kinds"] == {"exact": 5, "left": 1, "interval": 0, "right": 1}
    for model, text, words in [
        ("weibull", "-2.5", "not a positive number"),
        ("beta", "0.2\n0.4\n45", "line 4: 45 is not"),
    ]:
        path.write_text(f"change\n{text}\n0.5\n")
        assert main(["fit", str(path), "--model", model]) != 0
        assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bj.fit([0.2, 0.5, 1.0], "beta"), "strictly between 0 and 1, but 1 of 3"),
        (lambda: bj.fit([-1, 2, inf], "normal"), "x must be finite"),
        (lambda: bj.fit([-1e200, 2, 3], "normal"), "their size may be at most"),
        (lambda: bj.fit(bj.Lifetimes([-1, 2], [1, 3]), "weibull"), "position 0 .* positive and finite"),
        (lambda: bj.fit(bj.Lifetimes([0, 0.2], [1, 0.3]), "beta"), "position 0 .* says nothing"),
        (lambda: bj.vuong_test([1, 2, 4], "normal", "lognormal"), "one support"),
        (lambda: bj.fit(Y, Logistic, covariates={"z": Z}), "Name the parameters"),
    ],
)
def test_values_outside_the_support_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_wrong_declaration_is_named():
    with pytest.raises(TypeError, match="support of Mine must be one of"):
        type("Mine", (bj.Model,), {}, support="whole")
    with pytest.raises(TypeError, match="scale=True is for a law on the positive numbers"):
        type(
            "Mine",
            (bj.Model,),
            {"__annotations__": {"s": float}, "s": bj.parameter(above=0, scale=True)},
            support="real",
        )
