"""A table whose header is known: its columns by name, number and content."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bbsjax.readers.cells import as_whole, is_missing
from bbsjax.readers.text_files import Row

_LOOK = 1000  # the rows, and the columns, that are looked at to tell what a column is for


@dataclass(frozen=True)
class Frame:
    header: list[str]  # empty if there is none
    rows: list[Row]
    width: int
    units: Sequence[str] = ()
    remark: str = ""  # what was assumed about the header
    notes: Sequence[str] = ()
    uncounted: Sequence[Row] = ()  # the rows of count 0, which are not among ``rows``
    _levels: dict[int, set[str]] = field(default_factory=dict, init=False)

    @property
    def places(self) -> range:
        return range(min(self.width, _LOOK))

    def name(self, place: int) -> str:
        return self.header[place] if place < len(self.header) else ""

    def unit(self, place: int) -> str:
        return self.units[place] if place < len(self.units) else ""

    def label(self, place: int) -> str:
        return repr(self.name(place)) if self.name(place) else str(place + 1)

    def listed(self, places: Sequence[int]) -> str:
        return ", ".join(map(self.label, places[:20])) + (", ..." if len(places) > 20 else "")

    def levels(self, place: int) -> set[str]:
        """The column's distinct texts."""
        if place not in self._levels:
            self._levels[place] = {row.cell(place) for row in self.rows}
        return self._levels[place]

    def sample(self, place: int) -> list[str]:
        """The column's first cells that are not missing."""
        return [row.cell(place) for row in self.rows[:_LOOK] if not is_missing(row.cell(place))]

    def having(self, *places: int) -> "Frame":
        """Only the rows with a value in one of these columns."""
        gaps = [{text for text in self.levels(place) if is_missing(text)} for place in places]
        if not all(gaps):
            return self
        return replace(self, rows=[r for r in self.rows if any(r.cell(p) not in gaps[i] for i, p in enumerate(places))])

    def counted_by(self, place: int) -> "Frame":
        """Without the rows whose count is 0. They stand for no unit, so their other cells may hold anything."""
        zeros = {text for text in self.levels(place) if as_whole(text) == 0}
        if not zeros:
            return self
        counted = [row for row in self.rows if row.cell(place) not in zeros]
        if not counted:
            raise ValueError(f"every count in column {self.label(place)} is 0")
        return replace(self, rows=counted, uncounted=[row for row in self.rows if row.cell(place) in zeros])

    def codes(self, place: int) -> set[str]:
        """The texts that an option may name: the column's levels, and those in the rows of count 0."""
        return self.levels(place) | {row.cell(place) for row in self.uncounted}

    def find(self, wanted: str, option: str) -> int:
        """The column of this name or number."""
        matches = [i for i, name in enumerate(self.header) if name == wanted]
        matches = matches or [i for i, name in enumerate(self.header) if name.casefold() == wanted.strip().casefold()]
        if len(matches) > 1:
            remedy = "rename one" if option == "--formula" else f"pass its number, as in {option} {matches[0] + 1}"
            raise ValueError(f"several columns are named {wanted!r}; {remedy}")
        if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= self.width):
            raise ValueError(f"there is no column {wanted!r}; the columns are {self.listed(range(self.width))}")
        return matches[0] if matches else int(wanted) - 1
