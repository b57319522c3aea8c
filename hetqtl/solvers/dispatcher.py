"""Numba's dispatcher, cut down to the compiling and loading that a run needs."""

import contextlib
import functools
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from hetqtl.solvers.linking import linking_once


class Kernel(CPUDispatcher):
    """A `function` that is compiled with these `options` when first called.

    `cache` makes the function's cache, which is put off since most kernels never need one.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], cache: Any) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options)
        self._make_cache = cache

    @functools.cached_property
    def _inner(self) -> Any:
        """The same for calls from other kernels, without the wrapper that Python needs."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options)

    def _compilation_chain_init_hook(self) -> None:
        """Numba would look through every installed package for extensions, and none is used."""

    def compile(self, sig: Any) -> Any:
        if sig in self.overloads:  # asked by a kernel that calls it, and has the cache's turn
            return super().compile(sig)
        context: Any = self.targetctx
        with global_compiler_lock:
            self._cache = self._make_cache(self.py_func)
            with self._cache.turn(sig, context), _signals_deferred(), _timed():
                rtsys.initialize(context)
                with linking_once(context.codegen()):
                    return super().compile(sig)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile a further copy for each constant that is passed.
        args = tuple(map(types.unliteral, args))
        return CPUDispatcher.get_call_template(self._callee(args), args, kws)

    def get_overload(self, sig: Any) -> Any:
        return CPUDispatcher.get_overload(self._callee(tuple(sig)), sig)

    def _callee(self, args: tuple[Any, ...]) -> Any:
        ready = self.overloads.get(args)
        return self if ready and ready.library.is_large else self._inner


def working_seconds() -> float:
    """The processor time that this process has used, but for compiling and loading kernels."""
    return time.process_time() - _Compiling.seconds


class _Compiling:
    seconds = 0.0


@contextlib.contextmanager
def _timed() -> Iterator[None]:
    started = time.process_time()
    try:
        yield
    finally:
        _Compiling.seconds += time.process_time() - started


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """LLVM calls back into Python, and would swallow an exception from a signal's handler."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {
        stop: signal.signal(stop, lambda number, _: caught.append(number))
        for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGPROF)
        if is_main and callable(signal.getsignal(stop))
    }
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in dict.fromkeys(caught):
            signal.raise_signal(number)
