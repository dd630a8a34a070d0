"""A large input is shared with the caller, so that a batch is not held twice. This notices any edit to it."""

from collections.abc import Mapping

import numpy as np
import xxhash

_BLOCK = 2**15  # values, so that an array with gaps is never copied whole


class Borrowed:
    """A caller's arrays, by the part of the observations that each is, and their digests at the time of the fit."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays
        self._digests = {part: _digest(array) for part, array in arrays.items()}

    def check_unchanged(self, *parts: str) -> None:
        """Raise if any of these parts has been edited. By default all of them are checked."""
        for part in parts or self._arrays:
            if part in self._arrays and _digest(self._arrays[part]) != self._digests[part]:
                raise ValueError(
                    "the data were changed after the fit; a result shares a large input, so pass it a copy"
                )

    def __reduce__(self) -> tuple[object, ...]:
        """A pickled batch has its own copy of the data, which must be those that were fitted."""
        self.check_unchanged()
        return Borrowed, ({},)


def _digest(array: np.ndarray) -> int:
    """A hash of the whole array. XXH3 costs little more than reading the array does, and CRC-32 six times that."""
    digest = xxhash.xxh3_64()
    for block in np.nditer(array, ["external_loop", "buffered", "zerosize_ok"], order="K", buffersize=_BLOCK):
        digest.update(np.ascontiguousarray(block).data)
    return digest.intdigest()
