"""Compiled programs, kept between runs of the command in a folder private to the user.

JAX's own persistent cache is keyed by the traced program, and tracing would be half of a short run.
This one is keyed by the package's source, so a hit skips the tracing too.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

# In values. Optimising the machine code takes longer than it saves: in a small job always, and up to a large one
# for all but the searches.
_SMALL_JOB, _LARGE_JOB = 10_000, 200_000
_SEARCHES = ("_solve_blocks", "shortcut")
_QUICK_COMPILE: dict[str, Any] = {}
if jaxlib.__version__.startswith("0.10."):  # its older emitters compile twice as fast; later versions lack the option
    _QUICK_COMPILE["xla_cpu_use_fusion_emitters"] = False
_MUTING = threading.Lock()  # or one thread could restore another's muted stream for good


class ProgramCache:
    """A runner for ``bbsjax.numerics.programs``. Whatever goes wrong with the cache, it compiles afresh."""

    def __init__(self, values: int) -> None:
        self._level = 0 if values <= _SMALL_JOB else 1 if values <= _LARGE_JOB else None
        # A program that comes from JAX's own cache is saved without its machine code, and would fail when loaded.
        self._folder = None if jax.config.values["jax_compilation_cache_dir"] else _private_folder()
        self._programs: dict[str, Any] = {}
        self._locks: dict[str, threading.Lock] = {}
        source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
        processor = (
            platform.machine(),
            np.show_config(mode="dicts").get("SIMD Extensions"),
            jax.devices()[0].device_kind,
        )
        machine = platform.node(), processor, os.environ.get("XLA_FLAGS")
        self._context = hashlib.sha256(source).digest(), jax.__version__, jaxlib.__version__, machine

    def __call__(self, jitted: Any, args: tuple[Any, ...], static: dict[str, Any]) -> Any:
        leaves, structure = jax.tree.flatten(args)
        shapes = [jax.typeof(leaf) for leaf in leaves]
        names = {key: getattr(value, "__module__", value) for key, value in static.items()}
        program_name = jitted.__module__, jitted.__name__
        level = self._level if jitted.__name__ in _SEARCHES else 0
        options = None if self._level is None else _QUICK_COMPILE | {"xla_backend_optimization_level": level}
        about = self._context, options, program_name, structure, shapes, names
        key = hashlib.sha256(repr(about).encode()).hexdigest()
        with self._locks.setdefault(key, threading.Lock()):
            program = self._programs.get(key) or self._load(key, jax.tree.structure((args, {})))
            if program is None:
                program = jitted.lower(*args, **static).compile(options)
                self._save(key, program)
            self._programs[key] = program
        return program(*args)

    def _load(self, key: str, inputs: Any) -> Any:
        if self._folder:
            with contextlib.suppress(Exception), _MUTING, _native_log_muted():
                content = (self._folder / key).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:  # damaged machine code would crash
                    code, outputs = pickle.loads(content[32:])
                    return serialize_executable.deserialize_and_load(code, inputs, outputs, None, jax.devices()[:1])
        return None

    def _save(self, key: str, program: Any) -> None:
        if self._folder:
            with contextlib.suppress(Exception), tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                code, _, outputs = serialize_executable.serialize(program)
                content = pickle.dumps((code, outputs))
                draft = Path(scratch, key)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(self._folder / key)


@contextlib.contextmanager
def _native_log_muted() -> Iterator[None]:
    """jaxlib 0.10 takes its own tuning flags for missing CPU features, and says so at length on every load."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _private_folder() -> Path | None:
    """None unless only this user can write to it: whoever can write to the cache can run code as this user."""
    folder = platformdirs.user_cache_path("bbsjax")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (about.st_uid != os.getuid() or about.st_mode & 0o022)
    return None if shared else folder
