"""The three data sets of Fonseca & Cribari-Neto (2018).

- ``"runoff"``: 25 runoff amounts at Jug Bridge, Maryland (Folks & Chhikara 1978).
- ``"depressive"``: 134 children's depression scores, less 16 (Leiva et al. 2010; Balakrishnan et al. 2011).
- ``"adhesive"``: 48 bond strengths of glass-fibre bars to concrete (Ehsani, Saadatmanesh & Tao 1996).
"""

from importlib import resources
from importlib.resources.abc import Traversable
from typing import Literal

import numpy as np

__all__ = ["NAMES", "load"]

NAMES = ("adhesive", "depressive", "runoff")


def load(name: Literal["adhesive", "depressive", "runoff"] | str) -> np.ndarray:
    """A bundled data set.

    Parameters
    ----------
    name
        One of ``NAMES``.

    Returns
    -------
    array
        A new one, of float64.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.datasets.load("runoff").shape
    (25,)
    """
    with resource(name).open(encoding="utf-8") as file:
        return np.loadtxt(file, skiprows=1)


def resource(name: str) -> Traversable:
    """The CSV file of a bundled data set."""
    if name not in NAMES:
        raise ValueError(f"there is no data set {name!r}; choose from {', '.join(NAMES)}")
    return resources.files(__name__).joinpath(f"{name}.csv")
