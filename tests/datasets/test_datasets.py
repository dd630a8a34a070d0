import pytest

import bbsjax as bj


def test_bundled_data_sets():
    assert [bj.datasets.load(name).size for name in ("runoff", "depressive", "adhesive")] == [25, 134, 48]
    with pytest.raises(ValueError, match="choose from adhesive, depressive, runoff"):
        bj.datasets.load("../iris")
