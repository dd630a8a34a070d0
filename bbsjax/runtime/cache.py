"""Compiled programs on disk, in a folder private to the user. Whatever goes wrong with it costs only time.

Machine code is filed under the text of the lowered program. JAX's own persistent cache is too, but tracing would be
half of a short run. So a program that holds nothing of the user's is also filed under the package's source.
"""

import hashlib
import importlib.metadata
import os
import pickle
import platform
import re
import stat
import sys
import tempfile
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from bbsjax.runtime.compiler import Options, compile_with
from bbsjax.runtime.internals import Device, deserialized, find

_serialize = find("jax.experimental.serialize_executable", "serialize")

Executable = Callable[..., object]  # a compiled program

_MAX_BYTES = 500_000_000
_PRUNING_SHARE = 0.01  # of that limit, which a process may write before it lists the folder again
_CHECKSUM_BYTES = 32  # of the SHA-256 with which each file starts
_OTHERS_MAY_WRITE = stat.S_IWGRP | stat.S_IWOTH
_OURS = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{32})?")  # an entry or its draft; the folder may hold other files
_PLUGIN = re.compile(r"jax[-_].*(pjrt|plugin)|nvidia[-_]cuda[-_]nvcc")
_IMPORTED = time.time_ns()
_written_since_pruning: dict[Path, int] = {}  # bytes, by folder
_MUTING = threading.Lock()  # or one thread could restore another's muted stream for good


def compiled(
    identity: object, lower: Callable[[], Lowered], options: Options | None, inputs: PyTreeDef, device: Device
) -> Executable:
    """The program from the disk, or else compiled and saved. ``identity`` is all that its tracing depends on."""
    try:
        files = _ProgramFiles(identity, options, inputs, device)
    except Exception:
        return compile_with(lower(), options)
    with suppress(Exception):
        return _OnTrial(files.load_by_identity(), lambda: _by_contents(files, lower(), options))
    return _by_contents(files, lower(), options)


def _by_contents(files: "_ProgramFiles", lowered: Lowered, options: Options | None) -> Executable:
    """The program that is filed under this one's text, or else this one compiled and saved there."""
    try:
        filing = files.filing_of(lowered)
    except Exception:
        return compile_with(lowered, options)

    def compile_and_save() -> Compiled:
        program = compile_with(lowered, options)
        with suppress(Exception):
            files.save(filing, program)
        return program

    with suppress(Exception):
        return _OnTrial(files.load_by_contents(filing), compile_and_save)
    return compile_and_save()


class _Filing(NamedTuple):
    """What is read off a lowered program's text, which is slow to print."""

    code: Path  # where its machine code goes
    outputs: PyTreeDef
    calls_a_library: bool


class _ProgramFiles:
    """One program's files: its machine code, and an index that leads there without tracing. Any method may raise."""

    def __init__(self, identity: object, options: Options | None, inputs: PyTreeDef, device: Device) -> None:
        self._folder = _folder()
        self._setting = _machine(), os.environ.get("XLA_FLAGS"), device.device_kind, _plugins(device), options
        self._inputs = inputs
        self._device = device
        self._index: Path | None = None
        with suppress(Exception):
            settings = {name: value for name, value in jax.config.values.items() if name != "jax_default_device"}
            self._index = self._folder / _file_name(self._setting, _source(), settings, _described(identity))

    def load_by_identity(self) -> Compiled:
        if self._index is None:
            raise LookupError
        name, outputs = pickle.loads(_read(self._index))
        return self._load(self._folder / name, outputs)

    def filing_of(self, lowered: Lowered) -> _Filing:
        text = lowered.as_text()
        code = self._folder / _file_name(self._setting, _contents(lowered, text))
        return _Filing(code, lowered.out_tree, calls_a_library="lapack" in text or "_ffi" in text)

    def load_by_contents(self, filing: _Filing) -> Compiled:
        program = self._load(filing.code, filing.outputs)
        with suppress(Exception):
            self._save_index(filing)
        return program

    def save(self, filing: _Filing, program: Compiled) -> None:
        size = _write(filing.code, _serialize(program)[0])
        self._save_index(filing)
        _prune_if_due(self._folder, size)

    def _load(self, code: Path, outputs: PyTreeDef) -> Compiled:
        content = _read(code)
        with _loader_muted():
            return deserialized(content, self._inputs, outputs, self._device)

    def _save_index(self, filing: _Filing) -> None:
        # Lowering is what loads a foreign library such as LAPACK, and a call without it crashes.
        if self._index and not filing.calls_a_library:
            _write(self._index, pickle.dumps((filing.code.name, filing.outputs)))


class _OnTrial:
    """A program from the disk. Some faults show only when it first runs, and it is then compiled again."""

    def __init__(self, program: Executable, compile_again: Callable[[], Executable]) -> None:
        self._program = program
        self._compile_again: Callable[[], Executable] | None = compile_again

    def __call__(self, *args: object) -> object:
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


def _contents(lowered: Any, text: str) -> object:
    """All that a program computes. It raises if that is unknown. Newer JAX keeps large constants out of the text."""
    constants = [hashlib.sha256(np.asarray(value).tobytes()).digest() for value in lowered._lowering.const_args]
    if "callback" in text:  # which would point into this process
        raise LookupError
    return text, constants, jax.tree.leaves(lowered.args_info)


def _described(value: Any) -> object:
    """Plain values that stand for this one in any process. A user's class or function has none, and raises."""
    if isinstance(value, PyTreeDef):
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


def _file_name(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest() + ".program"


@cache
def _source() -> bytes:
    """A digest of the package's files. It raises if they may not be the code that is running, as after an upgrade."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    statuses = [path.stat() for path in files]
    # On Windows, ctime is when a file was created, and an edit leaves it alone.
    if not files or any(max(status.st_ctime_ns, status.st_mtime_ns) > _IMPORTED for status in statuses):
        raise LookupError
    return hashlib.sha256(b"".join(path.read_bytes() for path in files) + np.__version__.encode()).digest()


@cache
def _machine() -> object:
    """All that machine code depends on besides its program: JAX's version and the processor's features."""
    processor: object = platform.node(), np.show_config(mode="dicts").get("SIMD Extensions")
    with suppress(OSError), open("/proc/cpuinfo") as file:  # a cluster's nodes share a home folder
        if features := re.search(r"(?m)^(flags|Features)\s*:.*", file.read(20_000)):
            processor = features[0]
    return jax.__version__, jaxlib.__version__, platform.machine(), processor


@cache
def _plugins(device: Device) -> object:
    """The versions of an accelerator's compiler and driver, which are installed apart from JAX."""
    if device.platform == "cpu":
        return None
    installed = ((package.name or "", package.version) for package in importlib.metadata.distributions())
    return device.client.platform_version, sorted(pair for pair in installed if _PLUGIN.match(pair[0]))


def _read(path: Path) -> bytes:
    """A file's content, if that is whole. The file is marked as used, so that pruning spares it."""
    data = path.read_bytes()
    checksum = data[:_CHECKSUM_BYTES]
    content = zlib.decompress(data[_CHECKSUM_BYTES:])
    if hashlib.sha256(content).digest() != checksum:  # damaged machine code would crash
        raise ValueError
    with suppress(OSError):
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
    return content


def _write(path: Path, content: bytes) -> int:
    """Write a checksum and the compressed content, and return their size. Other processes see all of it or none."""
    data = hashlib.sha256(content).digest() + zlib.compress(content, level=1)
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return len(data)


def _prune_if_due(folder: Path, size: int) -> None:
    """Prune after a process's first program, and then now and again, since a full folder is slow to list."""
    written = _written_since_pruning.get(folder, _MAX_BYTES) + size
    is_due = written > _PRUNING_SHARE * _MAX_BYTES
    _written_since_pruning[folder] = 0 if is_due else written
    if is_due:
        _prune(folder)


def _prune(folder: Path) -> None:
    """Keep the files that were used last, up to the limit on their size."""
    statuses = {}
    for name in filter(_OURS.fullmatch, os.listdir(folder)):
        with suppress(FileNotFoundError):  # another process has just renamed its draft, or pruned
            statuses[name] = (folder / name).stat()
    total = 0
    for name in sorted(statuses, key=lambda name: statuses[name].st_atime_ns, reverse=True):
        total += statuses[name].st_size
        if total > _MAX_BYTES:
            with suppress(OSError):  # it has gone already, or Windows keeps it while another process reads it
                (folder / name).unlink()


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
    """The cache's folder. It raises if others can write to it, since they could then run code as this user."""
    chosen = os.environ.get("BBSJAX_CACHE", "").strip()
    # A program that comes from JAX's own cache is saved without its machine code, and would fail when loaded.
    if chosen.lower() == "off" or jax.config.values["jax_compilation_cache_dir"]:
        raise LookupError
    folder = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("bbsjax")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    about = folder.stat()
    if hasattr(os, "getuid") and (about.st_uid != os.getuid() or about.st_mode & _OTHERS_MAY_WRITE):
        raise PermissionError
    return folder
