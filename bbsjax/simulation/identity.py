"""A procedure as JSON values, by which a folder knows whether it holds this study or another.

A user's function is known by its code and by the values that it refers to, so an edit to either makes another study.
That misses some changes, which ``recheck`` finds by computing saved rows again.
"""

import hashlib
import inspect
import json
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.registry import is_users_model
from bbsjax.numerics.bounds import POSITIVE, name_of_support
from bbsjax.numerics.keys import is_key

_LIBRARIES = (sysconfig.get_path("stdlib") + os.sep, str(Path(__file__).parents[1]) + os.sep, "<frozen")
_MAX_DEPTH = 12  # of values within values


def is_ours(function: object) -> bool:
    """Whether it is a function of this package."""
    return inspect.isroutine(function) and _package(function) == "bbsjax"


def is_built_in(procedure: object) -> bool:
    """Whether it is one of our functions with plain options, so that its description says all that it computes."""
    if isinstance(procedure, partial):
        return is_built_in(procedure.func) and _is_plain([procedure.args, procedure.keywords])
    # A wrapper, such as grad's, takes the name and module of what it wraps.
    return is_ours(procedure) and isinstance(procedure, FunctionType) and not hasattr(procedure, "__wrapped__")


def _is_plain(option: object) -> bool:
    """Whether it is made of numbers, text and our own classes, and so holds none of the user's code."""
    if isinstance(option, Mapping):
        return all(map(_is_plain, option.items()))
    if isinstance(option, list | tuple):
        return all(map(_is_plain, option))
    if isinstance(option, type):
        return _package(option) == "bbsjax"
    return option is None or isinstance(option, str | int | float | np.generic | np.ndarray)


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Any value as JSON values. Saved studies have hashed these, so what each kind of value gives must not change.

    ``within`` holds the ids of the values that are being described, since a function may refer to itself.
    """
    if id(value) in within or len(within) > _MAX_DEPTH:
        return "..."
    part = partial(describe, within=(*within, id(value)))
    if is_key(value):
        value = jax.random.key_data(value)
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int | float | np.integer | np.floating):
        return _describe_number(value)
    if isinstance(value, partial):
        arguments = dict(enumerate(value.args)) | value.keywords
        return {"function": part(value.func), **part(arguments)}
    if isinstance(value, Mapping):
        return {_describe_key(key, part): part(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [part(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(part(item), sort_keys=True) for item in value)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, MethodType):
        return [part(value.__self__), part(value.__func__)]
    if isinstance(value, FunctionType) and not _is_installed(value.__code__.co_filename):
        own = [part(value.__code__), part(value.__defaults__), part(value.__kwdefaults__), part(_referents(value))]
        return f"{value.__name__}:{_digest(json.dumps(own, sort_keys=True).encode())}"
    if hasattr(value, "__wrapped__") and not is_ours(value):  # as by jit or vmap
        return part(value.__wrapped__)
    if isinstance(value, CodeType):  # not the source, which a prompt does not keep and a comment would change
        return [value.co_code.hex(), part(value.co_consts), value.co_names]
    if is_users_model(value):
        return value.__name__ if value is Model else [part(_model_members(value)), part(value.__bases__)]
    if isinstance(value, type) and not _is_library(value):
        methods = {name: item for name, item in vars(value).items() if isinstance(item, FunctionType)}
        return [value.__name__, part(methods), part(value.__bases__)]
    if inspect.isroutine(value) or isinstance(value, type | np.ufunc):
        return value.__name__
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return part(array.tolist()) if array.dtype == object else [list(array.shape), _digest(array.tobytes())]
    if hasattr(value, "__dict__"):  # a library's private state is its own affair, and often a cache
        hidden = "_" if _is_library(type(value)) else "__"
        state = {name: item for name, item in vars(value).items() if not name.startswith(hidden)}
        return [part(type(value)), part(state)]
    with suppress(TypeError):  # a slice, a range or a path, say; a lock has no value
        return part(value.__reduce_ex__(2)[:3])  # pickle's constructor, arguments and state
    return type(value).__name__


def _describe_key(key: object, part: Callable[[object], object]) -> str:
    """A mapping's key as text. A function's own text, as in a null, would hold its address."""
    text = str(key)
    return json.dumps(part(key), sort_keys=True) if callable(key) and " at 0x" in text else text


def _describe_number(number: float | np.integer | np.floating) -> str:
    """A number as text, which is the same for 2 and 2.0."""
    is_whole = np.isfinite(float(number)) and number % 1 == 0
    return repr(int(number) if is_whole else float(number))


def _model_members(model: type[Model]) -> dict[str, object]:
    """The methods and constants in the body of a user's model, and what it declares of its parameters."""
    members: dict[str, object] = {}
    for name, member in vars(model).items():
        if name != "_spec" and not name.startswith("__"):
            members[name] = getattr(member, "__func__", member)  # the function within a classmethod or staticmethod
    return members | _declarations(model)


def _declarations(model: type[Model]) -> dict[str, object]:
    """What a model declares of its parameters, in the form that saved studies have hashed.

    These five entries never change, whatever fields ``Spec`` and ``Bounds`` gain. A new kind of declaration gets an
    entry only in the models that use it, so that every other model keeps its identity.
    """
    declared = spec(model)
    support = {} if declared.support == POSITIVE else {"_support": name_of_support(declared.support)}
    return support | {
        "_names": declared.names,
        "_bounds": {name: [bounds.low, bounds.high] for name, bounds in declared.bounds.items()},
        "_scale": declared.scale,
        "_kinked": declared.kinked,
        "_label": model.__name__,
    }


def _referents(function: FunctionType) -> dict[str, object]:
    """The global and enclosed values that a function's code names."""

    def names(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from names(constant)

    found = {name: function.__globals__[name] for name in names(function.__code__) if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def _package(value: object) -> str:
    return (getattr(value, "__module__", None) or "").partition(".")[0]


def _is_library(kind: type) -> bool:
    """Whether the class is Python's own or an installed package's."""
    package = _package(kind)
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    return package in sys.stdlib_module_names or _is_installed(path)


def _is_installed(path: str) -> bool:
    """Whether the file is a library's. Such code is known by its name alone, so a study outlives an upgrade."""
    path = os.path.normcase(path)  # Windows spells one folder in several ways
    libraries = tuple(map(os.path.normcase, _LIBRARIES))
    return path.startswith(libraries) or "site-packages" in path or "dist-packages" in path


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
