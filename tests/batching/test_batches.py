import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bbsjax as bj
from bbsjax.runtime.shapes import padded_size
from bbsjax.solvers.protocol import FastPath, Layout


def test_a_batch_gives_arrays_of_its_shape():
    x = bj.BBS(0.5, 1, -1).sample((2, 3, 20), seed=0)
    result, alone = bj.fit(x), bj.fit(x[1, 2])
    for field in ("n", "loglik", "objective", "aic", "bic", "status", "success", "on_kink", "cov", "cov_fallback"):
        assert getattr(result, field).shape[:2] == (2, 3)
        assert getattr(result, field)[1, 2] == pytest.approx(getattr(alone, field))
    assert result.se["beta"][1, 2] == pytest.approx(alone.se["beta"])
    assert result.dist.mean()[1, 2] == pytest.approx(alone.dist.mean())
    assert "6 samples of n = 20" in str(result)


@pytest.mark.parametrize("count", [12, 400])
@pytest.mark.parametrize("model", ["bbs", "gbs2"])
def test_bad_rows_are_invalid_and_leave_the_others_alone(model, count):
    clean = bj.BBS(0.5, 1, -3).sample((count, 50), seed=0)
    x = clean.copy()
    x[1, 7], x[2, 0], x[3, 1], x[4, 2], x[5, 3] = np.nan, 0, -1, np.inf, 1e120
    x[6], x[7], x[8] = 2.0, np.where(np.arange(50) < 45, 1.0, 3.0), -x[8]
    with pytest.warns(bj.FitWarning, match=rf"8 of {count} samples.*x\[1\].*nan, at position 7") as caught:
        result = bj.fit(x, model)
    assert len(caught) == 1
    bad = np.isin(np.arange(count), range(1, 9))
    assert_array_equal(result.status, np.where(bad, "invalid", "ok"))
    for name, values in bj.fit(clean, model).params.items():
        assert_array_equal(result.params[name], np.where(bad, np.nan, values))
        assert_array_equal(np.isnan(result.se[name]), bad)


def test_samples_of_many_sizes_share_a_few_compilations(compilations):
    rng = np.random.default_rng(0)
    samples = [rng.lognormal(size=n) for n in rng.permutation(np.arange(10, 210))]
    result = bj.fit(samples)
    assert len(compilations) <= 3
    assert_array_equal(result.n, [len(sample) for sample in samples])
    for row in (0, 77, 199):
        assert result.objective[row] == bj.fit(samples[row]).objective
    bj.fit(samples[:9], strength=0.7, fixed={"alpha": 1.0})
    bj.fit(samples[:9], "bs")
    assert len(compilations) <= 3


def test_lists_of_samples(x):
    groups = pd.Series(x).groupby(np.arange(48) < 20)
    expected = [bj.fit(x[20:]).objective, bj.fit(x[:20]).objective]
    assert_array_equal(bj.fit([group for _, group in groups]).objective, expected)
    assert_array_equal(bj.fit(groups.apply(list)).objective, expected)
    assert_allclose(bj.fit([x, x[:20]], weights=[np.arange(48) >= 20, [1] * 20]).objective, expected)
    assert bj.fit([x]).objective.shape == (1,)
    with pytest.raises(ValueError, match=r"weights\[1\] has 3 values"):
        bj.fit([x, x[:20]], weights=[x, [1, 1, 1]])
    with pytest.raises(ValueError, match=r"x\[1\] has masked values"):
        bj.fit([x, np.ma.masked_greater(x, 20)])


def test_one_sample_under_many_weightings(x):
    counts = np.random.default_rng(0).multinomial(48, np.full(48, 1 / 48), size=4)
    assert_allclose(bj.fit(x, weights=counts).objective, bj.fit([np.repeat(x, row) for row in counts]).objective)


def test_the_covariance_is_computed_only_when_asked_for(monkeypatch):
    monkeypatch.setattr("bbsjax.inference.fitting.maximum_likelihood.covariance", lambda *_: pytest.fail("computed"))
    result = bj.fit(bj.BBS(0.5, 1, 0).sample((300, 50), seed=0))
    assert "300 ok" in str(result)


def test_chunks_and_threads_do_not_change_the_result(monkeypatch):
    x = bj.BBS(0.5, 1, 1).sample((2500, 50), seed=0)
    expected = bj.fit(x)
    monkeypatch.setenv("BBSJAX_THREADS", "1")
    monkeypatch.setattr(FastPath, "layout", lambda *_: Layout(50, 184))
    assert_allclose(list(bj.fit(x).params.values()), list(expected.params.values()), rtol=1e-9, atol=1e-11)


def test_the_distribution_of_a_batch_with_limits():
    x = bj.BBS(0.5, 1, 0).sample((12, 30), seed=0)
    with pytest.warns(bj.FitWarning, match="lognormal"):
        result = bj.fit(x, "gbs2")
    assert set(result.status) == {"ok", "limit"}
    assert_allclose(result.dist.logpdf(x.T).sum(0), result.loglik)
    assert_allclose(result.dist.ppf(0.5), result.params["beta"])
    assert np.isfinite([result.dist.sample(seed=0), result.dist.mean()]).all()


def test_padding_wastes_at_most_a_quarter_of_a_large_sample():
    sizes = np.unique(np.geomspace(1025, 5e6, 2000).astype(int)).tolist()
    assert all(n <= padded_size(n) <= 1.25 * n for n in sizes)
    assert len(set(map(padded_size, sizes))) < 50
