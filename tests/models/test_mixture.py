"""BSMixture, against SciPy's fatiguelife and a many-start search."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import bbsjax as bj
from bbsjax.cli.main import main
from tests.behaviour import assert_survives_storage

THETA = np.array([0.3, 0.25, 1.0, 0.15, 2.5])
LAW = bj.BSMixture(*THETA)


def mixed(method, x, p, alpha1, beta1, alpha2, beta2):
    method = getattr(stats.fatiguelife, method)
    return p * method(x, alpha1, scale=beta1) + (1 - p) * method(x, alpha2, scale=beta2)


def objective(x, theta):
    return np.log(mixed("pdf", x, *theta) + 1e-300).sum() - (theta[1] / theta[3] - theta[3] / theta[1]) ** 2 / len(x)


def maximum(x, p=None):
    """Over log(beta2 / beta1) >= 0."""

    def loss(z):
        return -objective(x, [p or special.expit(z[0]), *np.exp([z[1], z[2], z[3], z[2] + z[4]])])

    rng, bounds = np.random.default_rng(0), [(-9, 9)] * 4 + [(0, 9)]
    starts = rng.uniform([-2, -3, np.log(x.min()), -3, 0], [2, 0, np.log(x.max()), 0, 1], (12, 5))
    return -min(optimize.minimize(loss, z, bounds=bounds, tol=1e-12).fun for z in starts)


def test_the_law_is_scipys_mixed():
    x = np.array([0.05, 0.5, 1.0, 1.7, 2.5, 6.0, 40.0])
    for method in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(LAW, method)(x), mixed(method, x, *THETA), rtol=1e-10)
    assert_allclose(LAW.logcdf(x[:5]), np.log(mixed("cdf", x[:5], *THETA)), rtol=1e-10)
    p = np.array([1e-30, 0.01, 0.3, 0.9])
    assert_allclose([mixed("cdf", LAW.ppf(p), *THETA), mixed("sf", LAW.isf(p), *THETA)], [p, p], rtol=1e-9)
    assert stats.kstest(LAW.sample(5000), lambda x: mixed("cdf", x, *THETA)).pvalue > 0.001


def test_the_components_must_be_in_order(x):
    with pytest.raises(ValueError, match="beta1 may not exceed beta2"):
        bj.BSMixture(0.3, 0.2, 3.0, 0.2, 1.0)
    with pytest.raises(ValueError, match="beta1 may not exceed beta2"):
        bj.fit(x, "bs-mixture", fixed={"beta1": 9.0, "beta2": 4.0})
    with pytest.raises(ValueError, match=r'the bfgs solver cannot fit BSMixture.*use solver="newton"'):
        bj.fit(x, "bs-mixture", solver="bfgs")


@pytest.mark.slow
@pytest.mark.parametrize("theta", [THETA, np.array([0.1, 0.02, 1.0, 1.5, 1.2]), np.array([0.5, 0.5, 1.0, 0.4, 1.2])])
def test_its_moments_modes_and_information(theta):
    law, y = bj.BSMixture(*theta), np.linspace(-6, 7, 130_001)
    x, density = np.exp(y), mixed("pdf", np.exp(y), *theta)
    mean, square = (integrate.simpson(density * x ** (1 + r), x=y) for r in (1, 2))
    assert_allclose([law.mean(), law.var()], [mean, square - mean**2], rtol=1e-8)
    peaks = (density[1:-1] > density[:-2]) & (density[1:-1] > density[2:])
    assert_allclose(law.modes(), x[1:-1][peaks], rtol=1e-4)
    slopes = np.array([mixed("pdf", x, *theta + h) - mixed("pdf", x, *theta - h) for h in 1e-6 * np.eye(5)]) / 2e-6
    expected = integrate.simpson(slopes[:, None] * slopes[None] * x / (density + 1e-300), x=y)
    spread = np.sqrt(np.diag(expected))
    assert_allclose(*(matrix / np.outer(spread, spread) for matrix in (law.fisher_information(), expected)), atol=1e-4)


@pytest.mark.slow
def test_the_fit_maximises_the_stated_objective_with_its_components_in_order():
    x = np.array([law.sample(50, seed=1) for law in (LAW, bj.BS(0.5, 1), bj.BSMixture(0.7, 0.1, 1, 1, 1))])
    result = bj.fit(x, "bs-mixture")
    theta = np.array([*result.params.values()]).T
    assert result.success.all()
    assert_allclose(result.objective, [*map(objective, x, theta)], atol=1e-9)
    assert np.all(result.objective > np.array([*map(maximum, x)]) - 1e-6)
    mirrored = bj.fit(1e6 / x, "bs-mixture").params  # which switches the labels
    assert_allclose([1 - mirrored["p"], mirrored["alpha2"], 1e6 / mirrored["beta2"]], theta.T[:3], rtol=1e-4)
    assert_survives_storage(result)


@pytest.mark.slow
def test_a_fixed_share_stays_the_first_components():
    """If the labels could switch, p = 0.7 would fit as well as 0.3."""
    x = LAW.sample(80, seed=0)
    held = bj.fit(x, "bs-mixture", fixed={"p": 0.7})
    assert (held.status, held.params["p"]) == ("ok", 0.7)
    assert held.objective == pytest.approx(maximum(x, p=0.7), abs=1e-4)
    assert bj.lr_test(x, {"p": 0.7}, model="bs-mixture", method="asymptotic").pvalue < 1e-4
    assert bj.fit(x, "bs-mixture", fixed={"beta1": 4.0}).params["beta2"] >= 4
    assert bj.fit(x, "bs-mixture", fixed={"p": 0.3, "beta2": 0.8}).params["beta1"] <= 0.8
    result = bj.fit(x, "bs-mixture")
    drops = [result.objective - maximum(x, p=end) for end in result.confint(method="profile")["p"]]
    assert_allclose(drops, stats.chi2.ppf(0.95, 1) / 2, atol=1e-3)
    assert bj.plots.contours(result, "beta1", "beta2", ax=Figure().subplots()).get_xlabel() == "BS mixture beta1"


@pytest.mark.slow
def test_no_component_sits_on_one_rounded_value():
    x = bj.datasets.load("depressive")  # whole numbers, of which 3 is the commonest
    result = bj.fit(x, "bs-mixture")
    assert objective(x, [0.117, 0.0152, 3.0, 0.491, 8.58]) > result.objective + 10
    assert result.success
    assert min(result.params["alpha1"], result.params["alpha2"]) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best"), [("galaxies", -779.844), ("enzyme", -54.2027), ("eruptions", -277.0183)])
def test_the_penalty_costs_real_data_next_to_nothing(public_data, name, best):
    assert bj.fit(public_data(name), "bs-mixture").loglik == pytest.approx(best, abs=0.002)


@pytest.mark.slow
def test_it_goes_in_comparisons_studies_and_commands(tmp_path, capsys):
    x = LAW.sample(50, seed=0)
    fits = bj.compare(x, ["bs", "bs-mixture"])
    assert fits["bs-mixture"].aic < fits["bs"].aic
    assert "BS mixture" in bj.plots.qq(fits, ax=Figure().subplots()).get_legend_handles_labels()[1]
    assert bj.nonnested_test(x, "bs-mixture", "bs", n_resamples=19, level=0.1).outcome == "R2"
    with pytest.raises(ValueError, match="special case"):
        bj.vuong_test(x, "bs-mixture", "bs")
    terms = bj.fit(x).dist.logpdf(x) - fits["bs-mixture"].dist.logpdf(x)  # these two only share a special case
    assert bj.vuong_test(x, "bbs", "bs-mixture").statistic == pytest.approx(50**0.5 * terms.mean() / terms.std())
    law = "".join(f"{name} = {value}\n" for name, value in LAW.params.items())
    study = f'replications = 8\nn = 50\n[distribution]\nmodel = "bs-mixture"\n{law}[run.fit]\nmodel = "bs-mixture"\n'
    (tmp_path / "study.toml").write_text(study)
    assert main(["simulate", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out" / "summary.csv").query("quantity == 'bias'").truth.tolist() == THETA.tolist()
    assert main(["fit", "adhesive", "--model", "bs-mixture"]) == 0
    assert "BS mixture fit, penalty on the ratio of the alphas" in capsys.readouterr().out
