"""Spare the command what its libraries import and it never uses."""

import importlib.util
import sys

# SciPy fetches every attribute of NumPy, and so imports these. NumPy alone would not.
UNUSED = ("f2py", "testing", "polynomial")


def defer_unused() -> None:
    """Make each of these parts of NumPy load when something in it is first asked for."""
    import numpy

    for part in UNUSED:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = vars(numpy)[part] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
