import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from bbsjax.inference import influence

slow = pytest.mark.slow
RNG = np.random.default_rng(4)
LOAD = RNG.random(20)
LOGS = RNG.normal(1 - LOAD, 0.3) + 3 * (np.arange(20) == 7)
LABELS = [f"unit ${number}$" for number in RNG.permutation(20)]
TABLE = pd.DataFrame({"life": np.exp(LOGS), "load": LOAD}, index=LABELS)
TERMS = np.column_stack([np.ones(20), LOAD])


def least_squares(weights):
    root = np.sqrt(weights)
    coefficients, squares, *_ = np.linalg.lstsq(TERMS * root[:, None], LOGS * root)
    return np.r_[np.sqrt(squares / weights.sum()), coefficients]


def displacement(weights):
    def loglik(theta):
        return stats.norm.logpdf(LOGS, TERMS @ theta[1:], theta[0]).sum()

    return 2 * (loglik(least_squares(np.ones(20))) - loglik(least_squares(weights)))


@pytest.fixture(scope="module")
def result():
    return bj.fit(TABLE.life, "lognormal", covariates=TABLE.iloc[::-1], formula="load")


def test_a_lognormal_regressions_measures_are_those_of_least_squares(result):
    found = result.influence()
    without = np.array([least_squares(weights) for weights in 1 - np.eye(20)])
    change = without - least_squares(np.ones(20))
    assert_allclose(np.transpose(list(found.params.values())), without, rtol=1e-6)
    assert_allclose(found.displacement, [displacement(weights) for weights in 1 - np.eye(20)], rtol=1e-5)
    assert_allclose(found.cook, np.einsum("ri,ij,rj->r", change, np.linalg.inv(result.cov), change) / 3, rtol=1e-5)
    assert_allclose(found.leverage, np.diag(TERMS @ np.linalg.pinv(TERMS)), rtol=1e-6)

    def curvature(direction):
        return (displacement(1 + 1e-3 * direction) + displacement(1 - 1e-3 * direction)) / 1e-6

    assert_allclose(found.local, [curvature(row) for row in np.eye(20)], rtol=1e-4)
    steepest = found.direction.to_numpy()
    nearby = steepest + 0.01 * np.r_[np.eye(20), -np.eye(20)]
    assert max(curvature(each / np.linalg.norm(each)) for each in nearby) < curvature(steepest)


def test_rows_keep_their_order_and_labels(result):
    found = result.influence()
    assert list(pd.DataFrame(found.columns).index) == LABELS
    assert found.cook.idxmax() == LABELS[7]
    assert str(found).splitlines()[4].startswith(LABELS[7])
    ax = bj.plots.influence(found, "cook", ax=Figure().subplots())
    assert [(text.get_text(), text.xy[0], text.get_parse_math()) for text in ax.texts] == [(LABELS[7], 7, False)]


def test_a_large_sample_takes_one_step_for_all_but_the_most_influential_rows(result, monkeypatch):
    exact = result.influence()
    monkeypatch.setattr(influence, "_MOST_WORK", 0)
    with pytest.warns(bj.FitWarning, match="only the 8 most influential .* one Newton step"):
        found = result.influence()
    assert found.exact.sum() == 8
    assert found.exact.iloc[7]
    assert "one Newton step" in str(found)
    for name, estimate in result.params.items():
        assert_allclose(found.params[name] - estimate, exact.params[name] - estimate, rtol=0.25)
    assert_allclose(found.displacement, exact.displacement, rtol=0.3)


def test_what_has_no_influence_is_refused():
    with pytest.raises(ValueError, match="one sample, not a batch"):
        bj.fit([TABLE.life.to_numpy()] * 2, "lognormal").influence()
    with pytest.raises(ValueError, match="measure must be one of"):
        bj.plots.influence(bj.fit(TABLE.life, "lognormal"), "dfbeta")


@slow
def test_counts_intervals_and_late_entry_follow_refits():
    lower = np.array([2.0, 0, 5, 3, 8, 4, 2])
    upper = np.array([4.0, 2, 5, np.inf, 9, 4, 4])
    entry = np.array([1.0, 0, 0, 0, 3, 0, 0])
    counts = np.array([3.0, 2, 1, 4, 2, 0, 1])

    def refit(weights=counts, factors=1.0):
        return bj.fit(bj.Lifetimes(lower * factors, upper * factors, entry, weights=weights), "weibull")

    found = refit().influence()
    for row, own in enumerate(np.eye(7)):
        assert found.params["shape"][row] == pytest.approx(refit(counts * (1 - own)).params["shape"], rel=1e-6)
        scales = [refit(factors=np.exp(step * own)).params["scale"] for step in (1e-3, -1e-3)]
        assert found.leverage[row] == pytest.approx(np.log(scales[0] / scales[1]) / 2e-3, abs=1e-4)


@slow
def test_a_row_that_the_fit_cannot_do_without_is_named():
    covariates = {"lot": ["A"] * 19 + ["B"]}
    with pytest.warns(bj.FitWarning, match="cannot be fitted without 1 of the rows"):
        found = bj.fit(np.exp(LOGS), "lognormal", covariates=covariates).influence()
    assert np.flatnonzero(np.isnan(found.cook)).tolist() == [19]
    assert found.leverage[19] == pytest.approx(1)
    assert "no finite fit without it" in bj.plots.influence(found).get_legend_handles_labels()[1]


@slow
def test_the_default_model_has_the_deletions_of_its_exact_solver(x):
    found = bj.fit(x).influence()
    expected = bj.fit([np.delete(x, row) for row in range(len(x))])
    assert_allclose(found.params["gamma"], expected.params["gamma"], atol=1e-6)
    assert found.leverage.sum() == pytest.approx(1)  # since beta is equivariant


@slow
def test_published_data(public_data):
    table = public_data("gasoline", as_table=True)
    found = bj.fit(table["yield"], "beta", covariates=table, formula="batch + temp").influence()
    assert_allclose(found.leverage[:4], [0.216665, 0.251698, 0.325375, 0.454168], atol=5e-7)
    assert (found.leverage.idxmax(), found.leverage.max()) == (28, pytest.approx(0.660271, abs=5e-7))
    assert found.params["phi"][3] == pytest.approx(577.791, abs=5e-4)


def outside(ax):
    marks = [line.get_ydata() for line in ax.lines if line.get_label() == "outside it"]
    return marks[0] if marks else np.empty(0)


@slow
def test_the_envelope_is_that_of_studentised_normal_samples_and_shows_an_outlier(result):
    ax = bj.plots.envelope(result, n_resamples=1999)
    assert outside(ax).max() == pytest.approx(result.residuals()[7])
    errors = RNG.normal(size=(20_000, 20)) @ (np.eye(20) - TERMS @ np.linalg.pinv(TERMS))
    largest = (errors / errors.std(axis=1, keepdims=True)).max(axis=1)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.quantile(largest, 0.975), abs=0.1)  # three standard errors


@slow
def test_an_envelope_has_a_residual_for_each_unit():
    data = bj.Lifetimes([0.0, 1, 2, 3], [1.0, 2, 3, np.inf], weights=[22, 41, 26, 11])
    ax = bj.plots.envelope(bj.fit(data, "weibull"), n_resamples=39)
    assert sum(len(line.get_ydata()) for line in ax.lines[1:]) == 100
    assert len(outside(ax)) < 20
