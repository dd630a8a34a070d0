"""The types of the data that a caller may pass to a public function."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from bbsjax.data.lifetimes import Lifetimes


class CensoredDataLike(Protocol):
    """SciPy's ``CensoredData``, which is described here because its module is slow to import."""

    def num_censored(self) -> int: ...


class DataFrameLike(Protocol):
    """A data frame of pandas, polars, pyarrow or their like."""

    @property
    def columns(self) -> object: ...


# The argument ``x``: one sample, an array with a sample in each row, or a list of samples of any sizes.
# ``ArrayLike`` covers lists of numbers, NumPy and JAX arrays, and the Series of any library.
SampleData: TypeAlias = ArrayLike | Lifetimes | CensoredDataLike | Sequence[ArrayLike | Lifetimes | CensoredDataLike]

# The arguments ``covariates`` and ``at``: columns by name, a data frame, a named Series or a structured array.
CovariateTable: TypeAlias = Mapping[str, object] | DataFrameLike | ArrayLike
