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

from bbsjax.runtime.compiler import Options, compile_with
from bbsjax.runtime.internals import find

_serialize = find("jax.experimental.serialize_executable", "serialize")
_deserialize = find("jax.experimental.serialize_executable", "deserialize_and_load")

_MAX_BYTES = 500_000_000
_OURS = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{32})?")  # an entry or its draft; the folder may hold other files
_IMPORTED = time.time_ns()
_MUTING = threading.Lock()  # or one thread could restore another's muted stream for good


def compiled(identity: Any, lower: Callable[[], Any], options: Options | None, inputs: Any, device: Any) -> Any:
    """The program from the disk, or else compiled and saved. ``identity`` is all that its tracing depends on."""
    try:
        entry = _Entry(identity, options, inputs, device)
    except Exception:
        return compile_with(lower(), options)

    def compile_and_save(lowered: Any) -> Any:
        program = compile_with(lowered, options)
        with suppress(Exception):
            entry.save(lowered, program)
        return program

    with suppress(Exception):
        return _OnTrial(entry.load_by_identity(), lambda: compile_and_save(lower()))
    lowered = lower()
    with suppress(Exception):
        return _OnTrial(entry.load_by_contents(lowered), lambda: compile_and_save(lowered))
    return compile_and_save(lowered)


class _Entry:
    """One program's files: its machine code, and an index that leads there without tracing. Any method may raise."""

    def __init__(self, identity: Any, options: Options | None, inputs: Any, device: Any) -> None:
        self._folder = _folder()
        self._setting = _machine(), os.environ.get("XLA_FLAGS"), device.device_kind, device.id, options
        self._inputs = inputs
        self._device = device
        self._index: Path | None = None
        with suppress(Exception):
            settings = {name: value for name, value in jax.config.values.items() if name != "jax_default_device"}
            self._index = self._folder / _file_name(self._setting, _source(), settings, _described(identity))

    def load_by_identity(self) -> Any:
        if self._index is None:
            raise LookupError
        name, outputs = pickle.loads(_read(self._index))
        return self._load(self._folder / name, outputs)

    def load_by_contents(self, lowered: Any) -> Any:
        code = self._code_file(lowered)
        program = self._load(code, lowered.out_tree)
        with suppress(Exception):
            self._save_index(lowered, code)
        return program

    def save(self, lowered: Any, program: Any) -> None:
        code = self._code_file(lowered)
        _write(code, _serialize(program)[0])
        self._save_index(lowered, code)
        _prune(self._folder)

    def _code_file(self, lowered: Any) -> Path:
        return self._folder / _file_name(self._setting, _contents(lowered))

    def _load(self, code: Path, outputs: Any) -> Any:
        content = _read(code)
        with _loader_muted():
            return _deserialize(content, self._inputs, outputs, self._device.client, [self._device])

    def _save_index(self, lowered: Any, code: Path) -> None:
        # Lowering is what loads a foreign library such as LAPACK, and a call without it crashes.
        if self._index and not re.search("lapack|_ffi", lowered.as_text()):
            _write(self._index, pickle.dumps((code.name, lowered.out_tree)))


class _OnTrial:
    """A program from the disk. Some faults show only when it first runs, and it is then compiled again."""

    def __init__(self, program: Any, compile_again: Callable[[], Any]) -> None:
        self._program = program
        self._compile_again: Callable[[], Any] | None = compile_again

    def __call__(self, *args: Any) -> Any:
        compile_again = self._compile_again
        if compile_again is None:
            return self._program(*args)
        try:
            result = jax.block_until_ready(self._program(*args))
        except Exception:
            self._program = compile_again()
            result = self._program(*args)
        self._compile_again = None
        return result


def _contents(lowered: Any) -> Any:
    """All that a program computes. It raises if that is unknown. Newer JAX keeps large constants out of the text."""
    constants = [hashlib.sha256(np.asarray(value).tobytes()).digest() for value in lowered._lowering.const_args]
    text = lowered.as_text()
    if "callback" in text:  # which would point into this process
        raise LookupError
    return text, constants, jax.tree.leaves(lowered.args_info)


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
    statuses = [path.stat() for path in files]
    # On Windows, ctime is when a file was created, and an edit leaves it alone.
    if not files or any(max(status.st_ctime_ns, status.st_mtime_ns) > _IMPORTED for status in statuses):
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
            with suppress(OSError):  # it has gone already, or Windows keeps it while another process reads it
                path.unlink()


@contextmanager
def _loader_muted() -> Iterator[None]:
    """jaxlib takes its own tuning flags for missing CPU features, and says so at length on every load."""
    if sys.platform == "win32":  # where other threads' writes to the console would fail in the meantime
        yield
        return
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


def _folder() -> Path:
    """It raises unless only this user can write to it: whoever can write to the cache can run code as this user."""
    chosen = os.environ.get("BBSJAX_CACHE", "").strip()
    # A program that comes from JAX's own cache is saved without its machine code, and would fail when loaded.
    if chosen.lower() == "off" or jax.config.values["jax_compilation_cache_dir"]:
        raise LookupError
    folder = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("bbsjax")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    about = folder.stat()
    if hasattr(os, "getuid") and (about.st_uid != os.getuid() or about.st_mode & 0o022):
        raise PermissionError
    return folder
