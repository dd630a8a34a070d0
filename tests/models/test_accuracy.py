"""Every method against mpmath, to 1e-10 relative."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from tests.reference import precise

ALPHAS = (1e-4, 0.5, 50.0)
LAWS = [
    *(bj.BBS(alpha, 3.0, gamma) for alpha in ALPHAS for gamma in (-40, -7, -1, 0, 0.4, 2.9, 3.1, 12, 37, 100)),
    *(bj.BS(alpha, 0.01) for alpha in ALPHAS),
    *(bj.GBS2(alpha, 200.0, nu) for alpha in ALPHAS for nu in (0.2, 1.0, 8.0)),
]
PROBABILITIES = [1e-300, 1e-100, 1e-17, 1e-5, 0.02, 0.3, 0.4999, 0.5 - 1e-12, 0.7, 1 - 1e-9]


def plain(law):
    return {name: float(value) for name, value in law.params.items()}


def check(ours, theirs):
    assert_allclose(ours, [float(value) for value in theirs], rtol=1e-10, atol=1e-307)  # XLA has no subnormals


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_density_tails_and_hazard(law):
    x = np.concatenate([law.ppf(PROBABILITIES), law.isf(PROBABILITIES), law.beta * np.array([1e-3, 0.9, 1, 1.01, 1e3])])
    with mp.workdps(160):  # log-densities reach -1e56, and the hazard is a difference of two
        log_pdf = [mp.log(precise.pdf(value, **plain(law))) for value in x]
        log_cdf, log_sf = zip(*(precise.log_tails(value, **plain(law)) for value in x), strict=True)
        check(law.hazard(x), [mp.exp(a - b) for a, b in zip(log_pdf, log_sf, strict=True)])
    for name, logs in (("pdf", log_pdf), ("cdf", log_cdf), ("sf", log_sf)):
        check(getattr(law, "log" + name)(x), logs)
        check(getattr(law, name)(x), map(mp.exp, logs))


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_quantiles(law):
    upper = [precise.isf(mp.mpf(p), **plain(law)) for p in PROBABILITIES]
    check(law.isf(PROBABILITIES), upper)
    check(law.ppf(PROBABILITIES), [mp.mpf(float(law.beta)) ** 2 / value for value in upper])


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_moments(law):
    mean = precise.expect(lambda x: x, **plain(law))
    check([law.mean(), law.var()], [mean, precise.expect(lambda x: (x - mean) ** 2, **plain(law))])
    check(law.moment([-1.5, 0, 6]), [precise.expect(lambda x, r=r: x**r, **plain(law)) for r in (-1.5, 0, 6)])


@pytest.mark.slow
@pytest.mark.parametrize("law", [*LAWS[::3], *LAWS[-9::2]], ids=repr)
def test_fisher_information(law):
    def score(x, name):
        value, step = plain(law)[name], mp.mpf(10) ** -16
        above, below = (precise.pdf(x, **plain(law) | {name: value + h}) for h in (step, -step))
        return mp.log(above / below) / (2 * step)

    ours, first, last = law.fisher_information(), "alpha", list(law.params)[-1]
    check(np.diag(ours), [precise.expect(lambda x, n=n: score(x, n) ** 2, **plain(law)) for n in law.params])
    if last != "beta":
        check([ours[0, 2]], [precise.expect(lambda x: score(x, first) * score(x, last), **plain(law))])
    assert abs(ours[0, 1]) < 1e-10 * np.sqrt(ours[0, 0] * ours[1, 1])


def test_bs_is_scipys_fatigue_life():
    ours, theirs, x = bj.BS(0.7, 4.0), stats.fatiguelife(0.7, scale=4.0), [-1.0, 0.0, 0.5, 4.0, 30.0, np.nan]
    for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"):
        assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), rtol=1e-12)
    for name in ("ppf", "isf"):
        p = [-0.1, 0.0, 0.2, 0.5, 1.0, 1.1, np.nan]
        assert_allclose(getattr(ours, name)(p), getattr(theirs, name)(p), rtol=1e-12)


@pytest.mark.parametrize(
    ("law", "method", "argument", "expected"),
    [
        (bj.BS(0.5, 1), "logsf", 1000, -2001.0672132),
        (bj.BBS(0.5, 1, 40), "logsf", 1.1, -8.3437797995),
        (bj.BBS(0.5, 1, 40), "logpdf", 1.1, -4.0505541571),
        (bj.BBS(0.5, 1, -40), "logpdf", 400, -4.6103211071),
        (bj.BBS(0.5, 1, -1), "isf", 1e-300, 363.625607035),
    ],
)
def test_far_tails_that_break_other_libraries(law, method, argument, expected):
    assert getattr(law, method)(argument) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("law", "count"),
    [
        (bj.BBS(0.5, 1, -0.3), 1),
        (bj.BBS(0.5, 1, -1), 2),
        (bj.BBS(0.5, 2, 1), 1),  # on the kink
        (bj.BBS(3, 1, 3.3), 1),
        (bj.BBS(10, 1, -5), 2),  # with no trough at beta
        (bj.BBS(1e-4, 1, -40), 2),
        (bj.BBS(50, 1, 2), 1),
        (bj.BS(50, 1), 1),
        (bj.GBS2(2.5, 1, 2.5), 1),
        (bj.GBS2(5, 1, 5), 2),
        (bj.GBS2(0.01, 1, 0.001), 1),  # nearly lognormal, with its mode five standard deviations out
    ],
    ids=str,
)
def test_modes_are_the_peaks_of_the_density(law, count):
    log_x = np.log(law.beta) + np.log(law.isf(1e-12) / law.beta) * np.linspace(-1, 1, 200_001)
    height = law.logpdf(np.exp(log_x))
    peaks = log_x[1:-1][(height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])]
    assert len(peaks) == count
    assert_allclose(np.log(law.modes()), peaks, atol=log_x[1] - log_x[0])
    for mode in law.modes():
        nearby = [precise.pdf(mp.mpf(float(mode)) * (1 + mp.mpf(h)), **plain(law)) for h in (-2e-10, 0, 2e-10)]
        assert nearby[1] == max(nearby)
