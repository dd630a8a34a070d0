"""The types of what a caller gives a study: its law, its procedures and where to run them."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, cast

from bbsjax.data.stopping import HasQuantiles
from bbsjax.models.base import Distribution
from bbsjax.models.registry import Entry, entry_for

StudyLaw: TypeAlias = HasQuantiles  # what a study draws from


class DaskClient(Protocol):
    """Dask's ``Client``, which is described here because Dask is optional."""

    def get_executor(self) -> object: ...


# It takes a batch with a sample in each row, and returns something that ``named_columns`` can read.
Procedure: TypeAlias = Callable[..., object]
Procedures: TypeAlias = Mapping[str, Procedure]  # the argument ``run``

# The argument ``scheduler``: "threads" or None, "devices", a Dask client or a Dask scheduler's address.
SchedulerChoice: TypeAlias = str | DaskClient | None


def entry_of(dist: StudyLaw) -> Entry:
    """The registry's entry for the law's model. A law of another library gets a bare one, which has only a name."""
    return entry_for(cast(type[Distribution], type(dist)))
