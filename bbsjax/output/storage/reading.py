"""The one way from any stored form back to its result."""

from collections.abc import Mapping
from typing import Any

from bbsjax.likelihood.choices import ModelChoice
from bbsjax.models.base import spec
from bbsjax.models.registry import as_model, entry_for
from bbsjax.numerics.bounds import name_of_support
from bbsjax.output.storage.fits import read_fit
from bbsjax.output.storage.formats import FIRST_VERSION, FIT, LATEST_VERSIONS, TEST, Stored
from bbsjax.output.storage.hypothesis_tests import read_nonnested, read_test


def from_dict(stored: Mapping[str, Any], model: ModelChoice | None = None) -> Any:
    """The fit or test result that ``to_dict`` stored, in this or any earlier release.

    Parameters
    ----------
    stored
        The dict, as read from JSON.
    model
        For a fit of your own model, its class. Without that, the fit has all its numbers but can compute nothing
        new.

    Returns
    -------
    FitResult, HypothesisResult or NonnestedResult
        Equal to the one that was stored.

    Examples
    --------
    >>> import bbsjax as bj
    >>> result = bj.fit(bj.datasets.load("adhesive"))
    >>> bj.from_dict(result.to_dict()) == result
    True
    """
    _check_format(stored)
    if model is not None and stored["format"] == FIT:
        _check_model(stored, model)
    try:
        if stored["format"] == FIT:
            return read_fit(stored, model)
        if stored["format"] == TEST:
            return read_test(stored)
        return read_nonnested(stored)
    except KeyError as error:
        raise ValueError(f"the stored result is damaged: {error} is missing or unknown") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"the stored result is damaged: {error}") from None


def _check_format(stored: object) -> None:
    known = tuple(LATEST_VERSIONS)
    if not isinstance(stored, Mapping) or stored.get("format") not in known:
        raise ValueError(f'this is not a stored result: expected a dict whose "format" is one of {known}')
    version = stored.get("version")
    latest = LATEST_VERSIONS[stored["format"]]
    if version not in range(FIRST_VERSION, latest + 1):
        raise ValueError(f"this result has format version {version!r}, and this bbsjax reads up to {latest}; upgrade")


def _check_model(stored: Stored, model: ModelChoice) -> None:
    """Raise unless the given model has the name and the parameters of the one that was fitted."""
    given = as_model(model)
    stored_names = stored.get("parameters")  # a built-in model's are not stored
    has_other_parameters = stored_names and stored_names != list(spec(given).names)
    if entry_for(given).name != stored.get("model") or has_other_parameters:
        raise ValueError(f"this is a fit of {stored.get('model')}, with other parameters or another name than yours")
    support = stored.get("support", "positive")
    if name_of_support(spec(given).support) != support:
        raise ValueError(f'this is a fit of {stored.get("model")} with support="{support}", which yours has not')
