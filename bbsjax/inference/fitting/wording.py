"""Phrases by which messages point to samples of a batch."""

import numpy as np

from bbsjax.data.batch import Batch


def count_of_samples(count: int | np.integer, batch: Batch) -> str:
    """Say "3 of 100 samples" for a batch, and "the sample" for a single one."""
    return f"{count:,} of {batch.count:,} samples" if batch.shape else "the sample"


def indexed_sample(place: int, batch: Batch) -> str:
    """Write the sample at this place in the flattened batch as the user would index it, such as "x[2, 0]"."""
    index = ", ".join(map(str, np.unravel_index(place, batch.shape)))
    return f"x[{index}]"
