"""Arrays as strict JSON values, and back. Strict JSON has no NaN or infinity, so they are null, "inf" and "-inf"."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.output.storage.formats import Stored
from bbsjax.runtime.precision import Values


def as_json(fields: Mapping[str, object]) -> dict[str, object]:
    """The fields, with every array and number in them as a strict JSON value."""
    return {key: _json_value(value) for key, value in fields.items()}


def _json_value(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        is_strict = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if is_strict else _json_value(value.tolist())
    if isinstance(value, dict):
        return as_json(value)
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def per_sample(stored: Stored, values: ArrayLike, dtype: type = float, own_shape: tuple[int, ...] = ()) -> Values:
    """JSON values as an array of the stored batch's shape, and then ``own_shape``. One value alone is a scalar."""
    return np.array(values, dtype).reshape((*stored["shape"], *own_shape))[()]
