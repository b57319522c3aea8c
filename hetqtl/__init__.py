"""Map the markers that affect the mean and the variance of gene expression.

The names below are the public API. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hetqtl.errors import InputError, RunError
from hetqtl.options import Options
from hetqtl.version import VERSION as __version__

if TYPE_CHECKING:
    from hetqtl.api.combining import Combination, combine
    from hetqtl.api.downstream import Weights, coloc, export, replicate, weights
    from hetqtl.api.gene import GeneFit, PenaltyPath, fit_gene
    from hetqtl.api.runs import Run, load_run, map_genes

__all__ = [
    "Combination",
    "GeneFit",
    "InputError",
    "Options",
    "PenaltyPath",
    "Run",
    "RunError",
    "Weights",
    "__version__",
    "coloc",
    "combine",
    "export",
    "fit_gene",
    "load_run",
    "map_genes",
    "replicate",
    "weights",
]

# Imported on first use, so that `hetqtl --help` loads neither numba nor pandas.
_LAZY = {
    "GeneFit": "gene",
    "PenaltyPath": "gene",
    "fit_gene": "gene",
    "Combination": "combining",
    "combine": "combining",
    "Run": "runs",
    "load_run": "runs",
    "map_genes": "runs",
    **dict.fromkeys(("Weights", "coloc", "export", "replicate", "weights"), "downstream"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'hetqtl' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hetqtl.api.{_LAZY[name]}"), name)
