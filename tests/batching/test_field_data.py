import numpy as np

import bbsjax as bj
from bbsjax.batching.resampling import draw_batch
from bbsjax.data.parsing import as_batch
from bbsjax.models.base import unchecked


def test_a_law_that_could_not_be_fitted_does_not_expand_the_survivors():
    source = as_batch([3.0, 5, 6, 8], [1, 1, 1, 2000], [False, False, False, True])
    laws = unchecked(bj.Lognormal, np.array([1.0, np.nan]), np.array([150.0, np.nan]))
    (group,) = draw_batch(source, np.zeros(2, int), np.ones((2, 2), np.uint32), np.arange(2), laws).groups
    assert group.size < 40
    assert np.isnan(np.where(group.data.counts > 0, group.data.x, 0)).any(1).tolist() == [False, True]
