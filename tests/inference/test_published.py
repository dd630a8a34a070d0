"""The paper's three applications, and public data sets that trouble other software.

The six-digit figures were computed apart from this package, with SciPy; the paper prints them truncated.
"""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from tests.reference import precise


def values(mapping):
    return list(mapping.values())


def assert_close(ours, expected):
    assert_allclose(ours, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "params", "objective", "loglik", "se", "published_se_beta", "null"),
    [
        (
            "runoff",
            (0.626033, 0.689522, -0.131289),
            -16.508755,
            -14.899633,
            (0.228655, 0.085348, 0.844917),
            0.081677,
            (0.658057, 0.691501),
        ),
        (
            "depressive",
            (0.424541, 7.544475, -0.854544),
            -386.106573,
            -385.133250,
            (0.048097, 0.309312, 0.256913),
            0.264457,
            (0.602961, 7.583507),
        ),
        (
            "adhesive",
            (0.307588, 7.390036, -1.386421),
            -127.624381,
            -127.031541,
            (0.046013, 0.356818, 0.35253),
            0.316275,
            (0.541167, 7.050617),
        ),
    ],
)
def test_penalised_bbs(name, params, objective, loglik, se, published_se_beta, null):
    x = bj.datasets.load(name)
    result = bj.fit(x)
    assert_close(values(result.params), params)
    assert_allclose([result.objective, result.loglik], [objective, loglik], atol=1e-6)
    assert_close(values(result.se), se)
    assert_close(values(bj.fit(x, information="published").se), [se[0], published_se_beta, se[2]])
    assert_close(values(bj.fit(x, fixed={"gamma": 0}).params), [*null, 0])
    assert (result.status, result.success, result.on_kink, result.cov_fallback) == ("ok", True, False, False)


@pytest.mark.parametrize(
    ("name", "options", "params"),
    [
        ("runoff", {"penalty": "none"}, (0.873867, 0.70, 0.729868)),
        ("adhesive", {"penalty": "none"}, (0.316994, 7.380097, -1.306807)),
        ("runoff", {"penalty": "jeffreys"}, (0.569148, 0.679377, -0.311001)),
        ("adhesive", {"penalty": "jeffreys"}, (0.294725, 7.384875, -1.478574)),
        ("runoff", {"penalty": "jeffreys", "information": "published"}, (0.551902, 0.678888, -0.393558)),
        ("adhesive", {"penalty": "jeffreys", "information": "published"}, (0.296070, 7.383257, -1.465655)),
    ],
)
def test_other_bbs_estimators(name, options, params):
    x = bj.datasets.load(name)
    result = bj.fit(x, **options)
    assert_close(values(result.params), params)
    assert result.on_kink == (params[1] == 0.70)
    assert result.objective == pytest.approx(bj.log_likelihood(result.dist, x, **options), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "params", "loglik"),
    [
        ("depressive", (2.38927, 7.74520, 1.53902), -382.891703),
        ("adhesive", (3.19382, 8.05465, 1.99693), -128.132752),
    ],
)
def test_gbs2(name, params, loglik):
    x = bj.datasets.load(name)
    result = bj.fit(x, "gbs2", information="observed")
    assert_close(values(result.params), params)
    assert result.loglik == pytest.approx(loglik, abs=1e-6)

    def exact(alpha, beta, nu):
        return sum(mp.log(precise.pdf(value, alpha, beta, nu=nu)) for value in x)

    unit = np.eye(3, dtype=int)
    hessian = [[float(mp.diff(exact, values(result.params), (i + j).tolist())) for j in unit] for i in unit]
    assert_allclose(result.cov, -np.linalg.inv(hessian), rtol=1e-8)


def test_gbs2_standard_errors_as_the_paper_prints_them():
    """All but one: for depressive's alpha it prints 0.6290, where mpmath in the test above gives 0.62916."""
    adhesive, depressive = (
        bj.fit(bj.datasets.load(n), "gbs2", information="published") for n in ("adhesive", "depressive")
    )
    assert_allclose(
        values(adhesive.se) + values(depressive.se)[1:], [1.5536, 0.5371, 0.5203, 0.3045, 0.2525], atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "model", "aic", "bic"),
    [
        ("depressive", "bs", 780.09, 785.89),
        ("depressive", "bbs", 776.26, 784.95),
        ("depressive", "gbs2", 771.78, 780.47),
        ("adhesive", "bs", 264.52, 268.26),
        ("adhesive", "bbs", 260.06, 265.67),
        ("adhesive", "gbs2", 262.26, 267.88),
    ],
)
def test_information_criteria_as_the_paper_prints_them(name, model, aic, bic):
    result = bj.fit(bj.datasets.load(name), model)
    assert_allclose([result.aic, result.bic], [aic, bic], atol=0.01)


@pytest.mark.parametrize(
    ("name", "se"), [("runoff", (0.0936, 0.0865)), ("depressive", (0.0368, 0.3773)), ("adhesive", (0.0553, 0.5316))]
)
def test_bs(name, se):
    x = bj.datasets.load(name)
    result, (alpha, _, beta) = bj.fit(x, "bs"), stats.fatiguelife.fit(x, floc=0)
    assert_close(values(result.params), [alpha, beta])
    assert_allclose(values(result.se), se, atol=1e-4)


def test_runoff_has_its_gbs2_supremum_at_the_lognormal():
    x = bj.datasets.load("runoff")
    with pytest.warns(bj.FitWarning, match="lognormal"):
        result = bj.fit(x, "gbs2")
    assert (result.status, result.success, result.params["alpha"], result.params["nu"]) == ("limit", False, 0, 0)
    assert result.loglik == pytest.approx(-14.732223, abs=1e-6)
    assert_allclose(result.dist.cdf(x), stats.lognorm.cdf(x, *stats.lognorm.fit(x, floc=0)))


@pytest.mark.parametrize(
    ("name", "model", "params", "objective"),
    [
        ("glass_fibres", "bbs", (0.677381, 1.58, 3.353581), -23.951465),
        ("bearings", "bbs", (0.157398, 287.157, -2.473449), -56.050370),
        ("bearings", "bs", (0.28249, 212.049), None),
        ("bearings", "gbs2", (9.05286, 262.310, 5.38794), -54.807401),
        ("enzyme", "bbs", (0.587117, 0.442069, -1.662222), None),
        ("enzyme", "gbs2", (2.267565, 0.38016, 0.834505), None),
        ("stamps", "bbs", (0.082848, 0.088486, -1.74755), None),
        ("aluminium_31k", "bs", (0.170385, 131.8188), None),
    ],
)
def test_public_data(public_data, name, model, params, objective):
    x = public_data(name)
    distinct, counts = np.unique(x, return_counts=True)
    for result in (bj.fit(x, model), bj.fit(distinct, model, weights=counts)):
        assert_close(values(result.params), params)
        assert objective is None or result.objective == pytest.approx(objective, abs=1e-6)


def test_glass_fibres_need_the_fallback_covariance(public_data):
    result = bj.fit(public_data("glass_fibres"))
    assert (result.on_kink, result.cov_fallback) == (True, True)
    assert_close([result.se["alpha"], result.se["gamma"]], [0.8037, 5.1225])


def test_aluminium_has_its_gbs2_supremum_at_the_lognormal(public_data):
    with pytest.warns(bj.FitWarning, match="lognormal"):
        assert bj.fit(public_data("aluminium_31k"), "gbs2").loglik == pytest.approx(-457.119044, abs=1e-6)
