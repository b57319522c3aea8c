"""Compile each large kernel once, however many others call it.

Numba copies a callee into every caller, and optimises it and makes its machine code there again.
That pays only for a callee that is small enough to be inlined. Here a larger one stays apart, and
its machine code is stored beside the caller's, so that each entry in the cache is complete.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary

# How symbols start: those of kernels, and those of the wrappers through which Python calls them.
_KERNEL, _WRAPPER = "_ZN6hetqtl", "_ZN7cpython"
# A kernel with more basic blocks than this has several loops, and gains nothing by being inlined.
MOST_INLINED_BLOCKS = 40
_loaded: dict[bytes, "_Library"] = {}  # by machine code, since many entries hold the same callee


@contextlib.contextmanager
def linking_once(codegen: Any) -> Iterator[None]:
    """Have Numba's `codegen` link in this way for a while. The compiler's lock must be held."""
    previous, codegen._library_class = codegen._library_class, _Library
    try:
        yield
    finally:
        codegen._library_class = previous


class _Library(JITCodeLibrary):
    """The code of one function, with the small functions that it calls."""

    _apart: tuple["_Library", ...] = ()  # the large kernels that it calls

    @functools.cached_property
    def is_large(self) -> bool:
        """Whether callers leave it apart. If not, they cannot use a copy from the cache."""
        functions = self._get_module_for_linking().functions
        return sum(len([*f.blocks]) for f in functions if f.name.startswith(_KERNEL)) > (
            MOST_INLINED_BLOCKS
        )

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        if isinstance(library, _Library) and library.is_large:
            called: Any = [library]
        else:
            super().add_linking_library(library)
            called = getattr(library, "_apart", ())
        self._apart = tuple(dict.fromkeys([*self._apart, *called]))

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name != "cfunc_wrapper":  # a way in from C, for each of Numba's own helpers
            super().add_ir_module(ir_module)

    def _optimize_final_module(self) -> None:
        # Numba's own helpers, such as `min` and `np.empty`, are optimised as part of their callers.
        if any(f.name.startswith((_KERNEL, _WRAPPER)) for f in self.get_defined_functions()):
            super()._optimize_final_module()

    def _optimize_functions(self, ll_module: Any) -> None:
        """Leave that to the passes over the whole module, which repeat it."""
        ll_module.data_layout = self._codegen._data_layout

    def _verify_declare_only_symbols(self) -> None:
        if not self._apart:
            super()._verify_declare_only_symbols()

    def _finalize_specific(self) -> None:
        defined = [*self.get_defined_functions()]  # none, if the code comes from the cache
        if defined and not any(function.name.startswith(_WRAPPER) for function in defined):
            self._finalized = True
            if not self.is_large:
                # Only the callers' copies will run, so this one needs no machine code.
                self._shared_module = self._get_module_for_linking().clone()
                for function in defined:
                    function.linkage = "available_externally"
        super()._finalize_specific()

    @functools.cached_property
    def _state(self) -> Any:
        """What the cache keeps. Numba's has the code's source too, which is slow to parse."""
        names = [function.name for function in self.get_defined_functions()]
        stubs = "".join(f'define void @"{name}"() {{ unreachable }}\n' for name in names)
        code = self._get_compiled_object(), parse_assembly(stubs).as_bitcode()
        return (self.name, "object", code), self.is_large, [callee._state for callee in self._apart]

    def serialize_using_object_code(self) -> Any:
        return self._state

    @classmethod
    def _unserialize(cls, codegen: Any, state: Any) -> "_Library":
        own, is_large, callees = state
        _, _, (code, _) = own
        if code not in _loaded:
            apart = tuple(cls._unserialize(codegen, callee) for callee in callees)
            library = _loaded[code] = super()._unserialize(codegen, own)
            library.is_large, library._apart, library._state = is_large, apart, state
        return _loaded[code]
