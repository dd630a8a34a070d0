"""The stored form of a test's result: how it is written, and how it is read."""

from collections.abc import Mapping

import numpy as np

from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, Verdict
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS
from bbsjax.output.storage import formats
from bbsjax.output.storage.formats import Stored
from bbsjax.output.storage.values import as_json, per_sample
from bbsjax.runtime.precision import Values

_SHARED_FIELDS = ("models", "options", "n", "statistic", "n_resamples", "n_failed")
_TEST_FIELDS = ("test", "method", "null", "alternative", "pvalue", "mc_se", "uncorrected", "cov_fallback", "modes")
_NONNESTED_FIELDS = ("pvalues", "level", "outcome", "selected")
_MODES_IN_A_BATCH = 2  # the places for each sample's modes


def stored_verdict(verdict: Verdict) -> dict[str, object]:
    """The result of any test as strict JSON values."""
    is_nonnested = isinstance(verdict, NonnestedResult)
    fields: dict[str, object] = {
        "format": formats.NONNESTED if is_nonnested else formats.TEST,
        "version": formats.FIRST_VERSION,
        "shape": np.shape(verdict.statistic),
    }
    own_fields = _NONNESTED_FIELDS if is_nonnested else _TEST_FIELDS
    fields |= {name: getattr(verdict, name) for name in (*_SHARED_FIELDS, *own_fields)}
    if isinstance(verdict, HypothesisResult) and verdict.dip_pvalue is not None:
        fields["dip_pvalue"] = verdict.dip_pvalue
    return as_json(fields)


def read_test(stored: Stored) -> HypothesisResult:
    null = stored["null"]
    for model in stored["models"]:
        null = _in_order(stored["null"], model, stored["options"][model])
    return HypothesisResult(
        pvalue=per_sample(stored, stored["pvalue"]),
        mc_se=per_sample(stored, stored["mc_se"]),
        uncorrected=per_sample(stored, stored["uncorrected"], bool),
        cov_fallback=per_sample(stored, stored["cov_fallback"], bool),
        test=stored["test"],
        method=stored["method"],
        null=null,
        alternative=stored["alternative"],
        modes=_read_modes(stored),
        dip_pvalue=per_sample(stored, stored["dip_pvalue"]) if "dip_pvalue" in stored else None,
        **_read_shared_fields(stored),
    )


def read_nonnested(stored: Stored) -> NonnestedResult:
    pvalues = {name: per_sample(stored, stored["pvalues"][name]) for name in stored["models"]}
    return NonnestedResult(**_read_shared_fields(stored), pvalues=pvalues, level=stored["level"])


def _read_modes(stored: Stored) -> Values:
    modes = stored["modes"]
    if modes is None:
        return None
    count = _MODES_IN_A_BATCH if stored["shape"] else len(modes)
    return per_sample(stored, modes, own_shape=(count,))


def _read_shared_fields(stored: Stored) -> Stored:
    n = per_sample(stored, stored["n"])
    is_whole = np.all(np.isfinite(n) & (n == np.rint(n)))
    options = {model: dict(stored["options"][model]) for model in stored["models"]}
    for model, own_options in options.items():
        if "fixed" in own_options:
            own_options["fixed"] = _in_order(own_options["fixed"], model, own_options)
    return {
        "models": tuple(stored["models"]),
        "options": options,
        "n": n.astype(np.int64) if is_whole else n,
        "statistic": per_sample(stored, stored["statistic"]),
        "n_resamples": stored["n_resamples"],
        "n_failed": per_sample(stored, stored["n_failed"], int),
    }


def _in_order(values: Mapping[str, float], model: str, options: Stored) -> dict[str, float]:
    """The values in the order of the model's parameters, since a JSON object's keys may have been sorted.

    Those of a user's model stay as they are, before any coefficients.
    """
    parameters = spec(MODELS[model].model).names if model in MODELS else ()
    places = {name: place for place, name in enumerate([*parameters, *options.get("terms", ())])}
    return {name: values[name] for name in sorted(values, key=lambda name: places.get(name, -1))}
