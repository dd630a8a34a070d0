"""JAX's compilation cache. Only the command line turns it on, as a library must leave JAX's settings alone."""

import os
import warnings

import jax
import platformdirs


def use_compilation_cache() -> None:
    """Keep compiled programs in a folder that only this user can reach. Without one, just compile each time."""
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = platformdirs.user_cache_path("bbsjax")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except OSError:
        return
    # Whoever can write to the cache can run code as this user.
    if hasattr(os, "getuid") and (about.st_uid != os.getuid() or about.st_mode & 0o022):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")  # it compiles instead
