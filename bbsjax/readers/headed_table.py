"""A table whose header is known: its columns by name, number and content."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bbsjax.readers.cells import as_whole, is_missing
from bbsjax.readers.raw_table import Row
from bbsjax.readers.spelling import key
from bbsjax.readers.wording import first_few

# What a column is for is judged from this much of a table, so that a huge file is still read quickly.
ROWS_JUDGED = 1000
COLUMNS_JUDGED = 1000


@dataclass(frozen=True)
class HeadedTable:
    """The rows of data, apart from the lines above and below them. A column is given by its place, from 0."""

    header: list[str]  # empty if there is none
    rows: list[Row]
    width: int
    units: Sequence[str] = ()  # from a row of units below the header
    remark: str = ""  # what was assumed about the header
    notes: Sequence[str] = ()
    uncounted: Sequence[Row] = ()  # the rows of count 0, which are not among ``rows``
    _levels: dict[int, set[str]] = field(default_factory=dict, init=False)

    @property
    def places(self) -> range:
        """The columns that may be given a role without being named."""
        return range(min(self.width, COLUMNS_JUDGED))

    def name(self, place: int) -> str:
        return self.header[place] if place < len(self.header) else ""

    def name_key(self, place: int) -> str:
        """The column's name in the spelling that the patterns of `column_names` expect."""
        return key(self.name(place))

    def unit(self, place: int) -> str:
        return self.units[place] if place < len(self.units) else ""

    def label(self, place: int) -> str:
        """The column as a message calls it: by its name in quotation marks, or else by its number from 1."""
        return repr(self.name(place)) if self.name(place) else str(place + 1)

    def labels(self, places: Sequence[int]) -> str:
        """The labels of the first few of these columns."""
        most = 20
        return first_few([self.label(place) for place in places[: most + 1]], most)

    def texts(self, place: int) -> list[str]:
        """The column's text in every row."""
        return [row.cell(place) for row in self.rows]

    def levels(self, place: int) -> set[str]:
        """The column's distinct texts."""
        if place not in self._levels:
            self._levels[place] = {row.cell(place) for row in self.rows}
        return self._levels[place]

    def filled_levels(self, place: int) -> set[str]:
        """The column's distinct texts, without those that mean a missing value."""
        return {text for text in self.levels(place) if not is_missing(text)}

    def codes(self, place: int) -> set[str]:
        """The texts that an option may name: the column's levels, and those in the rows of count 0."""
        return self.levels(place) | {row.cell(place) for row in self.uncounted}

    def first_texts(self, place: int) -> list[str]:
        """The column's texts in the first rows, without those that are missing."""
        return [row.cell(place) for row in self.rows[:ROWS_JUDGED] if not is_missing(row.cell(place))]

    def with_value_in(self, places: Sequence[int]) -> "HeadedTable":
        """The table with only the rows that have a value in one of these columns."""
        gaps = {}
        for place in places:
            gaps[place] = set(filter(is_missing, self.levels(place)))
        if not all(gaps.values()):  # some column is full
            return self
        rows = [row for row in self.rows if any(row.cell(place) not in gaps[place] for place in places)]
        return replace(self, rows=rows)

    def without_zero_counts(self, place: int) -> "HeadedTable":
        """The table without the rows whose count is 0. They stand for no unit, so their cells may hold anything."""
        zeros = {text for text in self.levels(place) if as_whole(text) == 0}
        if not zeros:
            return self
        counted = [row for row in self.rows if row.cell(place) not in zeros]
        if not counted:
            raise ValueError(f"every count in column {self.label(place)} is 0")
        return replace(self, rows=counted, uncounted=[row for row in self.rows if row.cell(place) in zeros])

    def find(self, wanted: str, option: str) -> int:
        """The place of the column that ``option`` gives by its name or number."""
        matches = [place for place, name in enumerate(self.header) if name == wanted]
        if not matches:
            folded = wanted.strip().casefold()
            matches = [place for place, name in enumerate(self.header) if name.casefold() == folded]
        if len(matches) > 1:
            remedy = "rename one" if option == "--formula" else f"pass its number, as in {option} {matches[0] + 1}"
            raise ValueError(f"several columns are named {wanted!r}; {remedy}")
        if matches:
            return matches[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        raise ValueError(f"there is no column {wanted!r}; the columns are {self.labels(range(self.width))}")
