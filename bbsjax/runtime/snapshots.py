"""The Python values that a user's function or class can reach: a quick way to see that nothing has been edited."""

import dis
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, lru_cache, partial
from operator import is_
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.runtime.internals import Tracer

_IMMUTABLE = frozenset({float, int, str, bool, bytes, complex, type(None), np.float64, np.ufunc})
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib") + os.sep, os.path.dirname(os.path.dirname(__file__)) + os.sep)


class Snapshot:
    """What a function or class can reach by its globals, closures, defaults, attributes and containers.

    It does not enter a library's code.
    """

    def __init__(self, root: object) -> None:
        self._own_package = _package_of(root)
        self._values: list[object] = []  # compared by identity, and kept so that no other object can take one's id
        self._contents: list[int] = []  # of the arrays, which can change in place
        entered: set[int] = set()
        waiting = [root]
        while waiting:
            value = waiting.pop()
            self._values.append(value)
            if type(value) not in _IMMUTABLE and id(value) not in entered:
                entered.add(id(value))
                waiting.extend(self._parts(value))

    def matches(self, other: "Snapshot") -> bool:
        """Whether both reached the very same objects, and arrays with the same contents."""
        same_length = len(self._values) == len(other._values)
        return same_length and all(map(is_, self._values, other._values)) and self._contents == other._contents

    @property
    def code(self) -> tuple[CodeType, ...]:
        """The code of every function that it reached."""
        return tuple(value for value in self._values if isinstance(value, CodeType))

    def _parts(self, value: object) -> Iterable[object]:
        if isinstance(value, FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, type):
            return self._parts_of_class(value)
        if isinstance(value, CodeType | ModuleType | Tracer | jax.Array):
            return ()
        if isinstance(value, list | tuple | set | frozenset):
            return value
        if isinstance(value, dict):
            return [*value, *value.values()]
        if isinstance(value, MethodType):
            return value.__self__, value.__func__
        if isinstance(value, classmethod | staticmethod):
            return (value.__func__,)
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, cached_property):
            return (value.func,)
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        return self._parts_of_instance(value)

    def _parts_of_function(self, function: FunctionType) -> Iterator[object]:
        """A library's function, such as the one that ``vmap`` returns, may hold the user's in its closure."""
        held = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                held.append(cell.cell_contents)
        if not self._is_users(function.__globals__.get("__name__")):
            yield from (value for value in held if callable(value) or isinstance(value, tuple))
            return
        names = _names_in(function.__code__)
        held += [function.__globals__[name] for name in names.globals if name in function.__globals__]
        held += [sys.modules[name] for name in names.imports if name in sys.modules]
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, function.__dict__)
        modules = set()
        while held:
            value = held.pop()
            yield value
            if isinstance(value, ModuleType) and value not in modules and self._is_users(value.__name__):
                modules.add(value)
                held += [vars(value)[name] for name in names.attributes if name in vars(value)]

    def _parts_of_class(self, kind: type) -> Iterable[object]:
        if not self._is_users(kind.__module__):
            return ()
        members = [member for name, member in vars(kind).items() if name == "__call__" or not name.startswith("__")]
        return [*kind.__bases__, *members]

    def _parts_of_instance(self, value: object) -> Iterator[object]:
        kind = type(value)
        is_users = self._is_users(kind.__module__)
        if hasattr(kind, "__array__") and not is_users:
            with suppress(Exception):
                array = np.asarray(value)
                self._contents.append(hash(repr(array.tolist()) if array.dtype == object else array.tobytes()))
            return
        yield kind
        attributes: Mapping[str, object] = getattr(value, "__dict__", {})
        for name, attribute in attributes.items():
            # A library's private attributes are its own affair, and often a cache.
            if is_users or name == "__wrapped__" or not name.startswith("_"):
                yield attribute
        if is_users:
            for slot in vars(kind).values():
                if isinstance(slot, MemberDescriptorType):
                    yield getattr(value, slot.__name__, None)

    def _is_users(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        return package == self._own_package or not _is_library(package)


def _package_of(root: object) -> str | None:
    """A user's model may itself be installed, and its package is then no library."""
    package = (getattr(root, "__module__", None) or "").partition(".")[0]
    return None if package in ("bbsjax", "jax", *sys.stdlib_module_names) else package


@cache
def _is_library(package: str) -> bool:
    if package == "__main__":
        return False
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    installed = path.startswith(_LIBRARY_FOLDERS) or "site-packages" in path or "dist-packages" in path
    return installed or package in sys.stdlib_module_names


class _Names(NamedTuple):
    globals: tuple[str, ...]
    imports: tuple[str, ...]  # of the modules that it imports as it runs
    attributes: tuple[str, ...]


@lru_cache(maxsize=4096)
def _names_in(code: CodeType) -> _Names:
    """The names that the code reads, in nested functions too."""
    instructions = list(_instructions(code))

    def read_by(*operations: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step.argval for step in instructions if step.opname in operations))

    return _Names(
        globals=read_by("LOAD_GLOBAL", "LOAD_NAME"),
        imports=read_by("IMPORT_NAME"),
        attributes=read_by("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"),
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
