"""The most influential rows of a sample, as text."""

import numpy as np

from bbsjax.data.frames import index_of
from bbsjax.inference.influence import Influence
from bbsjax.output.text.formatting import number, printable
from bbsjax.output.text.layout import paragraphs, text_table

MEASURES = {
    "displacement": "likelihood displacement",
    "cook": "Cook's distance",
    "local": "local influence",
    "direction": "direction of greatest curvature",
    "leverage": "generalised leverage",
}
_SHOWN = 10  # rows


def row_label(influence: Influence, row: int) -> str:
    """The row's label in the user's data, or else its position, from 0."""
    labels = index_of(influence.cook)
    return str(row) if labels is None else printable(str(influence.cook.index[row]))


def describe_influence(influence: Influence) -> str:
    measures = [np.asarray(getattr(influence, name)) for name in MEASURES]
    order = np.argsort(-np.nan_to_num(measures[0], nan=np.inf), kind="stable")[:_SHOWN]
    rows = [[row_label(influence, row), *(number(values[row], ".3g") for values in measures)] for row in order]
    exact = np.asarray(influence.exact)
    heading = f"The {len(order)} of {len(exact):,} rows whose deletion moves the fit most"
    note = "" if exact.all() else f"Deletion is exact for {exact.sum():,} rows, and one Newton step for the others."
    return paragraphs(heading, text_table(rows, ["row", *MEASURES]), note)
