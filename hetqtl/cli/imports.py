"""Import the numerical code as quickly as a process of our own allows."""

import contextlib
import gc
import importlib.util
import sys
from collections.abc import Iterator

# SciPy fetches every attribute of NumPy, and so would import these, which neither of them uses.
UNUSED = ("f2py", "testing")


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """Spare the imports within from the search for cycles, now and for the rest of the process."""
    if "scipy" in sys.modules:  # it is too late, and the process is someone else's
        yield
        return
    gc.disable()
    try:
        _defer_unused()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer_unused() -> None:
    import numpy

    for part in UNUSED:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = vars(numpy)[part] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
