import os
import signal
import subprocess
import sys

import pytest
from helpers import FILES, table, words

from hetqtl.solvers import dispatcher

# `predict` calls `combine`, which is large enough to be kept apart.
CALLER_AND_CALLEE = """
import logging, sys
import numpy as np
from hetqtl.solvers.linear import combine, predict

logging.basicConfig(level=logging.INFO)
design, ones, total = np.ones((6, 7)), np.ones(6), np.zeros(7)
for name in sys.argv[1:]:
    if name == "callee":
        combine(design, np.arange(6), 6, ones, total)
    else:
        total = predict(design, ones)
        assert predict.overloads[predict.signatures[0]].library._apart
    assert total.sum() == 42
"""
IMPORTED = """
import sys
from hetqtl.cli.app import app
app(standalone_mode=False)
print(*sys.modules)
"""


@pytest.mark.long
@pytest.mark.parametrize("first", [["caller"], ["callee", "caller"]])
def test_a_cached_kernel_needs_no_other_entry(tmp_path, first):
    def compiles(*names):
        command = [sys.executable, "-c", CALLER_AND_CALLEE, *names]
        variables = os.environ | {"HETQTL_CACHE": str(tmp_path)}
        result = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return "Compiling" in result.stderr

    assert compiles(*first)
    for entry in tmp_path.rglob("*combine*"):
        entry.unlink()
    assert not compiles("caller")
    assert compiles("caller", "callee")
    assert not compiles("callee", "caller")
    assert not compiles("caller", "callee")


@pytest.mark.long
def test_a_later_run_imports_only_what_it_needs(tmp_path, file):
    genes = file("genes.parquet", table("expression"))
    line = words(**FILES | {"genes": genes, "out": tmp_path / "out"}, gene="gene03", overwrite=True)
    for _ in range(2):
        command = [sys.executable, "-c", IMPORTED, "fit", *line]
        result = subprocess.run(command, capture_output=True, text=True)
    assert "1 fitted" in result.stderr
    unneeded = {"pandas", "pyarrow.fs", "scipy.linalg", "numba.np.arraymath", "numpy.f2py.f2py2e"}
    assert unneeded & {*result.stdout.split()} == set()


def test_a_signal_waits_for_the_compiler():
    steps = []

    def compile():
        with dispatcher._signals_deferred():
            signal.raise_signal(signal.SIGINT)
            steps.append("compiled")

    previous = signal.signal(signal.SIGINT, lambda *_: steps.append("stopped"))
    try:
        compile()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert steps == ["compiled", "stopped"]
