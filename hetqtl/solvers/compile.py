"""How kernels are compiled, and where the machine code is kept."""

import contextlib
import errno
import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import get_host_cpu_features

from hetqtl.locks import locked
from hetqtl.scratch import scratch_folder
from hetqtl.solvers.dispatcher import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])
# About one kernel. A full disk still takes an empty file, so a folder is tried with this much.
PROBE_BYTES = 2**16


def cache_folder() -> Path:
    """Return the first cache folder that can be written to."""
    return _folders()[0]


def full_caches() -> list[Path]:
    """Return the cache folders that were passed over for lack of room."""
    return _folders()[1]


@functools.cache
def _folders() -> tuple[Path, list[Path]]:
    """The folder is named for the kernels' source and the processor.

    The name covers the source of every kernel, because Numba notices a change only in a kernel's
    own file, not in the kernels that it calls.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {_processor()}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(f"{source}{source.stat().st_mtime}".encode() + source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [os.environ.get("HETQTL_CACHE"), os.environ.get("NUMBA_CACHE_DIR")]
    roots += [f"{user_cache}/hetqtl", _private_temporary_folder()]
    full = []
    for root in filter(None, roots):
        folder = Path(root, digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as probe:
                probe.write(bytes(PROBE_BYTES))
        except OSError as error:
            full += [Path(root)] * (error.errno in (errno.ENOSPC, errno.EDQUOT))
            continue
        return folder, full
    return scratch_folder(), full


def _processor() -> tuple[str, str]:
    """Return the processor's name and features, as Numba takes them for its own cache."""
    config: Any = numba.config
    name, features = config.CPU_NAME, config.CPU_FEATURES
    return name or get_host_cpu_name(), get_host_cpu_features() if features is None else features


def _private_temporary_folder() -> str | None:
    """Return this user's cache folder in the temporary directory, or None if it is not safe.

    Cached code is executed, so a folder that someone else could write to is not used.
    """
    folder = Path(tempfile.gettempdir(), f"hetqtl-cache-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o022 else None


class _Entries(CompileResultCacheImpl):
    def reduce(self, cres: Any) -> Any:
        # Each callee's environment imports its module on loading, and an empty one is never read.
        *rest, environments = super().reduce(cres)
        return *rest, tuple(each for each in environments if each.consts)


class _Cache(FunctionCache):
    """Numba's cache of one kernel. It only saves time, so its faults must not end a run."""

    _impl_class = _Entries

    def __init__(self, function: Callable[..., Any]) -> None:
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = previous

    @contextlib.contextmanager
    def turn(self, sig: Any, target_context: Any) -> Iterator[None]:
        """Wait for any process that is compiling, unless the cache has this signature already.

        So of the jobs that start together, one compiles a kernel and the others load it.
        """
        with contextlib.ExitStack() as stack:
            for full in full_caches():
                _say_once(f"The compile cache {full} has no room, so {cache_folder()} is used.")
            # A damaged cache is named when it is loaded, and one without a lock is used unlocked.
            with contextlib.suppress(Exception):
                key = self._index_key(sig, target_context.codegen())
                if key not in self._cache_file._load_index():
                    _say_once("Compiling kernels; later runs will reuse them.", logging.INFO)
                    stack.enter_context(locked(cache_folder() / "lock"))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that it can compile, which loading does without.
            return self._load_overload(sig, target_context)
        except MemoryError:
            raise
        except Exception:  # whatever unpickling makes of a damaged file
            _say_once(f"The compile cache {cache_folder()} is damaged; compiling that part again.")
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # it reads the index first, which may still be damaged
            reason = getattr(error, "strerror", None) or "it is damaged"
            _say_once(f"The compile cache {cache_folder()} cannot be written ({reason}); going on.")


@functools.cache
def _say_once(line: str, level: int = logging.WARNING) -> None:
    logging.getLogger("hetqtl").log(level, line)


def kernel(function: Function, *, reorder_sums: bool = False) -> Function:
    """Decorate `function` so that Numba compiles it at its first call and caches the machine code.

    The kernel releases the GIL, checks no bounds, and divides by zero as NumPy does, without an
    exception. With `reorder_sums`, the compiler may regroup arithmetic and fuse multiplications
    with additions.
    """
    # Full fastmath would assume away the infinite penalties that switch terms off.
    fastmath = {"reassoc", "contract"} if reorder_sums else False
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    return cast(Function, Kernel(function, options, _Cache))


def vector_kernel(function: Function) -> Function:
    """Decorate `function` as a kernel whose sums may be reordered, which lets them use SIMD."""
    return kernel(function, reorder_sums=True)
