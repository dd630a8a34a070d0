"""Compiled programs on disk, in a folder private to the user. Whatever goes wrong with it costs only time.

Machine code is filed under the text of the lowered program. JAX's own persistent cache is too, but tracing would be
half of a short run. So a program that holds nothing of the user's is also filed under the package's source.
"""

import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs

from bbsjax.runtime.compiler import compile_with
from bbsjax.runtime.internals import find

_serialize = find("jax.experimental.serialize_executable", "serialize")
_deserialize = find("jax.experimental.serialize_executable", "deserialize_and_load")

_MAX_BYTES = 500_000_000
_OURS = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{32})?")  # an entry or its draft; the folder may hold other files
_IMPORTED = time.time_ns()
_MUTING = threading.Lock()  # or one thread could restore another's muted stream for good


def compiled(identity: Any, lower: Callable[[], Any], options: Any, inputs: Any, device: Any) -> Any:
    """The program from the disk, or else compiled and saved. ``identity`` is all that its tracing depends on."""
    if not (folder := _folder()):
        return compile_with(lower(), options)
    setting = _machine(), os.environ.get("XLA_FLAGS"), device.device_kind, device.id, options

    def load(code: Path, outputs: Any) -> Any:
        with suppress(Exception), _loader_muted():
            return _deserialize(_read(code), inputs, outputs, device.client, [device])
        return None

    index = None
    with suppress(Exception):
        settings = {name: value for name, value in jax.config.values.items() if name != "jax_default_device"}
        index = folder / _file_name(setting, _source(), settings, _described(identity))
        name, outputs = pickle.loads(_read(index))
        if found := load(folder / name, outputs):
            return found
    lowered = lower()
    if not (contents := _contents(lowered)):
        return compile_with(lowered, options)
    code = folder / _file_name(setting, contents)
    if not (found := load(code, lowered.out_tree)):
        found = compile_with(lowered, options)
        with suppress(Exception):
            _write(code, _serialize(found)[0])
            _prune(folder)
    # Lowering is what loads a foreign library such as LAPACK, and a call without it crashes.
    if index and not re.search("lapack|_ffi", lowered.as_text()):
        with suppress(Exception):
            _write(index, pickle.dumps((code.name, lowered.out_tree)))
    return found


def _contents(lowered: Any) -> Any:
    """All that a program computes, or None if that cannot be told. Newer JAX keeps large constants out of its text."""
    with suppress(Exception):
        constants = [hashlib.sha256(np.asarray(value).tobytes()).digest() for value in lowered._lowering.const_args]
        if "callback" not in (text := lowered.as_text()):  # which would point into this process
            return text, constants, jax.tree.leaves(lowered.args_info)
    return None


def _described(value: Any) -> Any:
    """Plain values that stand for this one in any process. A user's class or function has none, and raises."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described((value.node_data(), value.children()))
    if isinstance(value, tuple | list):
        return [_described(item) for item in value]
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    if isinstance(value, type) and "made_from" in vars(value):  # a class that one of our functions makes
        return _described(vars(value)["made_from"])
    ours = value.__module__.startswith("bbsjax.") and getattr(sys.modules[value.__module__], value.__name__) is value
    if not ours and value not in (tuple, list, dict, type(None)):
        raise LookupError
    return value.__module__, value.__name__


def _file_name(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest() + ".program"


@cache
def _source() -> bytes:
    """It raises if the files may no longer be the code that is running, as after an upgrade."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    if not files or max(path.stat().st_ctime_ns for path in files) > _IMPORTED:
        raise LookupError
    return hashlib.sha256(b"".join(path.read_bytes() for path in files) + np.__version__.encode()).digest()


@cache
def _machine() -> Any:
    processor: Any = platform.node(), np.show_config(mode="dicts").get("SIMD Extensions")
    with suppress(OSError, TypeError), open("/proc/cpuinfo") as file:  # a cluster's nodes share a home folder
        processor = re.search(r"(?m)^(flags|Features)\s*:.*", file.read(20_000))[0]  # type: ignore[index]
    return jax.__version__, jaxlib.__version__, platform.machine(), processor


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    if hashlib.sha256(content[32:]).digest() != content[:32]:  # damaged machine code would crash
        raise ValueError
    with suppress(OSError):
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
    return content[32:]


def _write(path: Path, content: bytes) -> None:
    """Other processes see the whole file or none of it."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    """Keep the entries that were used last."""
    entries, total = [], 0
    for name in filter(_OURS.fullmatch, os.listdir(folder)):
        with suppress(FileNotFoundError):  # another process has just renamed its draft, or pruned
            entries.append(((folder / name).stat(), folder / name))
    for about, path in sorted(entries, key=lambda entry: -entry[0].st_atime_ns):
        if (total := total + about.st_size) > _MAX_BYTES:
            path.unlink(missing_ok=True)


@contextmanager
def _loader_muted() -> Iterator[None]:
    """jaxlib takes its own tuning flags for missing CPU features, and says so at length on every load."""
    with _MUTING, tempfile.TemporaryFile() as held:
        saved = os.dup(2)
        try:
            os.dup2(held.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
            held.seek(0)
            os.write(2, b"".join(line for line in held if b"cpu_aot_loader" not in line))


def _folder() -> Path | None:
    """None unless only this user can write to it: whoever can write to the cache can run code as this user."""
    chosen = os.environ.get("BBSJAX_CACHE", "").strip()
    # A program that comes from JAX's own cache is saved without its machine code, and would fail when loaded.
    if chosen.lower() == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("bbsjax")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = hasattr(os, "getuid") and (about.st_uid != os.getuid() or about.st_mode & 0o022)
    return None if shared else folder
