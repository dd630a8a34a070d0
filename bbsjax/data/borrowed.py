"""A large input is shared with the caller, so that a batch is not held twice. This notices any edit to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xxhash

_BLOCK = 2**15  # values, so that an array with gaps is never copied whole


class Borrowed:
    """A caller's arrays, by the part of the observations that each is, and their digests at the time of the fit."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays
        self._digests = {part: _digest(array) for part, array in arrays.items()}

    def check_unchanged(self, *parts: str) -> None:
        """These parts, or by default all of them."""
        for part in self._arrays.keys() & (parts or self._arrays):
            if _digest(self._arrays[part]) != self._digests[part]:
                raise ValueError(
                    "the data were changed after the fit; a result shares a large input, so pass it a copy"
                )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled batch has its own copy of the data, which must be those that were fitted."""
        self.check_unchanged()
        return Borrowed, ({},)


def _digest(array: np.ndarray) -> int:
    """Of every bit and its place. XXH3 costs little more than reading the array does, and CRC-32 six times that."""
    digest = xxhash.xxh3_64()
    for block in np.nditer(array, ["external_loop", "buffered", "zerosize_ok"], order="K", buffersize=_BLOCK):
        digest.update(np.ascontiguousarray(block).data)
    return digest.intdigest()
