"""The role of each column of a table: as the options name it, or as its name and content show."""

from collections.abc import Sequence

from bbsjax.readers import bounds, nondetects, roles, status, vocabulary
from bbsjax.readers.frame import Frame
from bbsjax.readers.header import as_one_sample, lay_out
from bbsjax.readers.text_files import Table
from bbsjax.readers.values import is_value

KEYWORDS = {"--column": "all"} | dict.fromkeys(("--event", "--count", "--upper", "--entry", "--left-censored"), "none")
_ROLES = {"--column": "values", "--upper": "upper", "--entry": "entry", "--left-censored": "left_censored"}
_ROLES |= {"--event": "status", "--censored": "status", "--count": "count", "--by": "group"}


class Assignment:
    """Gives the columns their roles in turn, and gathers the notes."""

    def __init__(
        self, table: Table, named: dict[str, str], failure: str | None, nondetect: str | None, covariates: Sequence[str]
    ) -> None:
        self.table, self.failure, self.notes = table, failure, list(table.notes)
        keywords = {option for option, name in named.items() if name.lower() == KEYWORDS.get(option)}
        self.keywords = {option for option in keywords if not _is_heading(table, named[option])}
        self.named = {option: name for option, name in named.items() if option not in self.keywords}
        if failure is not None and "--event" in self.keywords:
            raise ValueError("--failure cannot go with --event none")
        if nondetect is not None and "--left-censored" not in self.named:
            raise ValueError("--nondetect needs the column that marks the non-detects; name it with --left-censored")
        if "--column" in self.keywords and (self.named or failure or covariates):
            raise ValueError("--column all takes every cell as a value, so no other column can be named")
        names = [*self.named.values(), *covariates]
        frame = as_one_sample(table.rows) if "--column" in self.keywords else lay_out(table.rows, names)
        self.places = {_ROLES[option]: frame.find(name, option) for option, name in self.named.items()}
        if len(set(self.places.values())) < len(self.places):
            raise ValueError(f"{' and '.join(self.named)} must each name a different column")
        self.covariates = {name: frame.find(name, "--formula") for name in covariates}
        for option, name in self.named.items():
            if option != "--entry" and self.places[_ROLES[option]] in self.covariates.values():
                raise ValueError(f"column {name!r} cannot be both {option} and a covariate in --formula")
        if "count" in self.places:
            frame = frame.counted_by(self.places["count"])
        self.frame, self.all_rows = frame, frame.rows
        self.notes += frame.notes
        self.value = self.places["values"] = self._value_column()
        if "upper" not in self.places:
            self._find_censored_list()
        if not self.is_settled("--entry"):
            bounds.ask_about_entry(frame, self.free, self.places.get("upper", self.value))
        timed = [self.places[role] for role in ("values", "upper", "censored_values") if role in self.places]
        self.frame = frame.having(*timed)
        if not self.frame.rows:
            raise ValueError(f"column {frame.label(self.value)} has no values")
        self.kinds = self._kinds(frame, nondetect)
        if (units := roles.unit_column(self.frame, self.places.get("upper", self.value))) in self.free:
            self.places["unit"] = units

    def is_settled(self, *options: str) -> bool:
        return any(option in self.named or option in self.keywords for option in options)

    @property
    def taken(self) -> set[int]:
        return {*self.places.values(), *self.covariates.values()}

    @property
    def free(self) -> list[int]:
        return sorted({*self.frame.places} - self.taken)

    def _value_column(self) -> int:
        frame, value, question = self.frame, self.places.get("values"), None
        try:
            value = roles.value_column(frame, self.taken) if value is None else value
        except ValueError as error:
            question = error
        named = self.places.get("values")
        if not self.is_settled("--upper") and (pair := bounds.two_bounds(frame, self.free, named)):
            value, self.places["upper"] = pair
        elif value is None and "upper" in self.places:
            question = ValueError("--upper needs --column, to name the lower bounds")
        if value is None:
            raise ValueError(question)
        return value

    def _find_censored_list(self) -> None:
        """Some programs take the failures' times and the censored units' as two lists."""
        frame = self.frame
        failures = status.one_means_failed(frame.name(self.value))
        if "--censored" in self.named and roles.is_censored_list(frame, self.places["status"]):
            self.places["censored_values"] = self.places.pop("status")
        if self.is_settled("--event", "--censored") or self.failure:
            return
        for place in (place for place in self.free if roles.is_censored_list(frame, place)):
            label, paired = frame.label(place), all(row.cell(place) and row.cell(self.value) for row in frame.rows)
            if failures and not paired and "censored_values" not in self.places:
                self.places["censored_values"] = place
            elif failures or not paired:
                raise ValueError(f"column {label} may list censored times; pass --censored {label}, or --event none")
            else:
                self.notes.append(f"Note: if column {label} lists more units' times, name it with --censored.")

    def _kinds(self, whole: Frame, nondetect: str | None) -> nondetects.Kinds | None:
        """The column that marks left-censored values. ``whole`` has the rows without a value too."""
        place, status_place = self.places.get("left_censored"), self.places.get("status")
        if "--left-censored" in self.keywords:
            return None
        if place is None:
            places = self.free if status_place is None else [*self.free, status_place]
            kinds = nondetects.detected(self.frame, self.value, places)
        elif nondetect is None:
            kinds = nondetects.named(self.frame, place)
            self.notes += nondetects.reversal_notes(self.frame, place)
        else:
            kinds = nondetects.by_list(self.frame, place, nondetect)
        if len(whole.rows) > len(self.frame.rows) and "upper" not in self.places:
            nondetects.refuse_missing_limit(whole, self.value, place, self.free, kinds)
        if kinds and kinds.place != status_place:
            self.places["left_censored"] = kinds.place
        return kinds


def _is_heading(table: Table, word: str) -> bool:
    """A column that is named "all" or "none" outranks the keyword."""
    for row in table.rows[:50]:
        if any(map(is_value, row.cells)):
            break
        if word.lower() in map(vocabulary.key, row.cells[:1000]):
            return True
    return False
