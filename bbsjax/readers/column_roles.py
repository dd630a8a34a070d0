"""The role of each column of a table: as the options name it, or as its name and content show."""

from collections.abc import Sequence

from bbsjax.readers import nondetects
from bbsjax.readers.finding_bounds import ask_about_entry, two_bounds
from bbsjax.readers.finding_values import is_censored_list, unit_column, value_column
from bbsjax.readers.headed_table import COLUMNS_JUDGED, HeadedTable
from bbsjax.readers.header import HEAD_ROWS, as_one_sample, lay_out
from bbsjax.readers.raw_table import RawTable
from bbsjax.readers.spelling import key
from bbsjax.readers.status_column import one_means_failed
from bbsjax.readers.values import is_value

# The word that each option takes in place of a column's name
_KEYWORDS = {
    "--column": "all",
    "--event": "none",
    "--count": "none",
    "--upper": "none",
    "--entry": "none",
    "--left-censored": "none",
}
_ROLE_OF_OPTION = {
    "--column": "values",
    "--upper": "upper",
    "--entry": "entry",
    "--left-censored": "left_censored",
    "--event": "status",
    "--censored": "status",
    "--count": "count",
    "--by": "group",
}


def is_keyword(option: str, word: str) -> bool:
    """Whether the word is this option's "all" or "none"."""
    return word.lower() == _KEYWORDS.get(option)


class ColumnRoles:
    """Gives the columns their roles in turn, and gathers the notes.

    A role is one that an option names, or "unit", or "censored_values" for a separate list of censored times.
    ``options`` are those that the user gave to name columns, and ``covariates`` are the names in the formula.
    """

    def __init__(
        self,
        raw: RawTable,
        options: dict[str, str],
        failure: str | None,
        nondetect: str | None,
        covariates: Sequence[str],
    ) -> None:
        self.raw = raw
        self.failure = failure
        # An option either has its keyword or names a column. A column that is named "all" or "none" comes first.
        self.keywords = {
            option for option, word in options.items() if is_keyword(option, word) and not _is_heading(raw, word)
        }
        self.named = {option: name for option, name in options.items() if option not in self.keywords}
        self._check_options(nondetect, covariates)

        if "--column" in self.keywords:
            table = as_one_sample(raw.rows)
        else:
            table = lay_out(raw.rows, [*self.named.values(), *covariates])
        self.places = self._named_places(table)  # by role
        self.covariates = self._covariate_places(table, covariates)  # by name
        if "count" in self.places:
            table = table.without_zero_counts(self.places["count"])
        self.table = table
        self.all_rows = table.rows  # with those that have no value
        self.notes = [*raw.notes, *table.notes]

        self.value = self._find_values()
        self.places["values"] = self.value
        if "upper" not in self.places:
            self._find_censored_list()
        last_time = self.places.get("upper", self.value)
        if not self.is_settled("--entry"):
            ask_about_entry(table, self.free, last_time)

        self.table = table.with_value_in(self.places_of("values", "upper", "censored_values"))
        if not self.table.rows:
            raise ValueError(f"column {table.label(self.value)} has no values")
        self.kinds = self._find_nondetects(table, nondetect)
        units = unit_column(self.table, last_time)
        if units in self.free:
            self.places["unit"] = units

    def is_settled(self, *options: str) -> bool:
        """Whether the user gave any of these options, so that there is nothing to find or ask."""
        return any(option in self.named or option in self.keywords for option in options)

    def places_of(self, *roles: str) -> list[int]:
        """The columns that have any of these roles."""
        return [self.places[role] for role in roles if role in self.places]

    @property
    def taken(self) -> set[int]:
        """The columns that have a role or are covariates."""
        return {*self.places.values(), *self.covariates.values()}

    @property
    def free(self) -> list[int]:
        """The columns that have no use so far."""
        return sorted(set(self.table.places) - self.taken)

    def _check_options(self, nondetect: str | None, covariates: Sequence[str]) -> None:
        if self.failure is not None and "--event" in self.keywords:
            raise ValueError("--failure cannot go with --event none")
        if nondetect is not None and "--left-censored" not in self.named:
            raise ValueError("--nondetect needs the column that marks the non-detects; name it with --left-censored")
        if "--column" in self.keywords and (self.named or self.failure or covariates):
            raise ValueError("--column all takes every cell as a value, so no other column can be named")

    def _named_places(self, table: HeadedTable) -> dict[str, int]:
        places = {_ROLE_OF_OPTION[option]: table.find(name, option) for option, name in self.named.items()}
        if len(set(places.values())) < len(places):
            raise ValueError(f"{' and '.join(self.named)} must each name a different column")
        return places

    def _covariate_places(self, table: HeadedTable, covariates: Sequence[str]) -> dict[str, int]:
        places = {name: table.find(name, "--formula") for name in covariates}
        for option, name in self.named.items():
            if option != "--entry" and self.places[_ROLE_OF_OPTION[option]] in places.values():
                raise ValueError(f"column {name!r} cannot be both {option} and a covariate in --formula")
        return places

    def _find_values(self) -> int:
        """The column of the values. If they are lower bounds, the upper ones get their role too."""
        named = self.places.get("values")
        if not self.is_settled("--upper"):
            pair = two_bounds(self.table, self.free, named)
            if pair:
                lower, upper = pair
                self.places["upper"] = upper
                return lower
        if named is not None:
            return named
        try:
            return value_column(self.table, self.taken)
        except ValueError:
            if "upper" in self.places:
                raise ValueError("--upper needs --column, to name the lower bounds") from None
            raise

    def _find_censored_list(self) -> None:
        """Finds a separate list of the censored units' times, as some programs take beside that of the failures'."""
        table = self.table
        if "--censored" in self.named and is_censored_list(table, self.places["status"]):
            self.places["censored_values"] = self.places.pop("status")
        if self.is_settled("--event", "--censored") or self.failure:
            return
        values_are_failures = one_means_failed(table.name(self.value))
        for place in self.free:
            if not is_censored_list(table, place):
                continue
            label = table.label(place)
            paired = all(row.cell(place) and row.cell(self.value) for row in table.rows)  # as two lists seldom are
            if values_are_failures and not paired and "censored_values" not in self.places:
                self.places["censored_values"] = place
            elif values_are_failures or not paired:
                raise ValueError(f"column {label} may list censored times; pass --censored {label}, or --event none")
            else:
                self.notes.append(f"Note: if column {label} lists more units' times, name it with --censored.")

    def _find_nondetects(self, whole: HeadedTable, nondetect: str | None) -> nondetects.KindColumn | None:
        """The column that marks left-censored values, if any. ``whole`` has the rows without a value too."""
        if "--left-censored" in self.keywords:
            return None
        named = self.places.get("left_censored")
        if named is None:
            kinds = nondetects.find_column(self.table, self.value, self.free + self.places_of("status"))
        elif nondetect is None:
            kinds = nondetects.read_named(self.table, named)
            self.notes += nondetects.reversal_notes(self.table, named)
        else:
            kinds = nondetects.read_by_list(self.table, named, nondetect)
        if len(whole.rows) > len(self.table.rows) and "upper" not in self.places:
            nondetects.refuse_missing_limit(whole, self.value, named, self.free, kinds)
        if kinds and kinds.place != self.places.get("status"):
            self.places["left_censored"] = kinds.place
        return kinds


def _is_heading(raw: RawTable, word: str) -> bool:
    """Whether the word stands in the lines above the first value."""
    for row in raw.rows[:HEAD_ROWS]:
        if any(map(is_value, row.cells)):
            break
        if word.lower() in map(key, row.cells[:COLUMNS_JUDGED]):
            return True
    return False
