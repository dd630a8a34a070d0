"""Checks on the keys and values of a study file. ``place`` is what an error calls the value, as in "run.fit"."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, TypeVar, cast

TomlTable = Mapping[str, Any]
Value = TypeVar("Value")

_TYPE_NAMES = {dict: "a table", int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


def typed(value: object, place: str, kind: type[Value], alternative: str = "") -> Value:
    """The value, if it is of this type. A whole number will do for a float, and NaN will not."""
    allowed = (int, float) if kind is float else (kind,)
    is_nan = value != value
    if type(value) not in allowed or is_nan:
        raise ValueError(f"{place} must be {_TYPE_NAMES[kind]}{alternative}, not {value!r}")
    return cast(Value, value)


def distinct_values(given: object, place: str, kind: type[Value]) -> list[Value]:
    """One axis of the grid, from a value or a list of them."""
    listed = given if isinstance(given, list | tuple) else [given]
    values = [typed(value, place, kind, " or a list of them") for value in listed]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{place} must list at least one value, and none twice, not {given!r}")
    return values


def check_keys(table: TomlTable, known: Collection[str], required: Collection[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"{place} has an unknown key {key!r}; {suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{place} needs the key {key!r}")


def suggestion(word: str, known: Collection[str]) -> str:
    """Advice on an unknown word: the known one that is nearest, or else all of them."""
    close = difflib.get_close_matches(word, known, 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
