"""Compile a method's kernels once, before the work is handed out."""

import contextlib
import io
import subprocess
import sys
from collections.abc import Callable

import numpy as np

from hetqtl.inference.association.mean_variance import tests_of
from hetqtl.inference.fitting.analysis import analyse
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.marker_tests import marker_tests
from hetqtl.inference.output.tables import term_tables
from hetqtl.io.results.table_writer import TableWriter
from hetqtl.locks import locked
from hetqtl.options import Options
from hetqtl.prepare.gene import gene_of
from hetqtl.solvers.compile import cache_folder, full_caches


def ensure_compiled(options: Options, say: Callable[[str], None]) -> None:
    """Fill the cache with the kernels that these options need, unless that has been done.

    Jobs that start together take turns, and all but the first find the work done. `say` tells the
    user of the wait.
    """
    rule = options.papers_rule if options.rule == "fixed" else options.rule
    for full in full_caches():
        say(f"The compile cache {full} has no room, so {cache_folder()} is used.")
    stamp = cache_folder() / f"{options.method}-{rule}.compiled"
    if stamp.exists():
        return
    say(f"Compiling the kernels for {options.method}; this happens once.")
    with contextlib.suppress(OSError), locked(cache_folder() / "lock"):
        if not stamp.exists():
            # In a process of its own, so that the compiler's memory is given back.
            command = [sys.executable, "-P", "-m", __name__, options.method, rule]
            if subprocess.run(command, capture_output=True, check=False).returncode == 0:
                stamp.touch()


def fit_a_toy_gene(options: Options) -> None:
    """Analyse a small simulated gene, so that the kernels that a run calls are compiled."""
    random = np.random.default_rng(0)
    n = 120
    x = random.integers(0, 3, (n, 8)).astype(float)
    expression = 3 * x[:, 0] + 3 * x[:, 1] + np.exp(x[:, 2] - 1) * random.standard_normal(n)
    analysis = analyse(tests_of(gene_of(expression, x, ploidy=2), options))
    term_tables(analysis, labels := RowLabels([""] * n, None, []))
    marker_tests(analysis, labels, 0, 1)
    TableWriter(io.BytesIO(), "genes", "tsv").close()


if __name__ == "__main__":
    fit_a_toy_gene(Options(method=sys.argv[1], tune=sys.argv[2]))
