import ast
from collections import Counter

import pytest
from helpers import ROOT

# A package may import only those before it. The modules beside them come first.
LAYERS = [
    "solvers",
    "io",
    "prepare",
    "methods",
    "inference",
    "run",
    "downstream",
    "api",
    "report",
    "simulation",
    "cli",
]
# So it is with the folders inside a package. "" stands for the modules beside them.
FOLDERS = {
    "io": ["", "tables", "genotypes", "inputs", "gwas", "results", "shard_cache"],
    "prepare": ["markers", "", "load"],
    "inference": ["model", "permutation", "scan", "selection", "association", "fitting", "output"],
}
MOST_FILES = 28


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    package = ROOT / "hetqtl"
    for path in set(package.rglob("*.py")) - {package / "__init__.py", package / "__main__.py"}:
        own = path.relative_to(package).parts[0]
        later = LAYERS[LAYERS.index(own) + 1 :] if own in LAYERS else LAYERS
        used = {name[1] for name in imported(path) if name[0] == "hetqtl" and name[1:]}
        assert not used & set(later), path
        assert not {"studies", "benchmarks"} & {name[0] for name in imported(path)}, path
        if own == "solvers":
            assert not {"pandas", "pyarrow"} & {name[0] for name in imported(path)}, path


@pytest.mark.parametrize("package", FOLDERS)
def test_imports_run_one_way_inside_a_package(package):
    def rank(name):
        return FOLDERS[package].index(name if name in FOLDERS[package] else "")

    top = ROOT / "hetqtl" / package
    for path in set(top.rglob("*.py")) - {top / "__init__.py"}:
        used = [name[2] for name in imported(path) if name[:2] == ["hetqtl", package]]
        assert [name for name in used if rank(name) > rank(path.relative_to(top).parts[0])] == []


def test_no_folder_is_crowded():
    tops = ("hetqtl", "tests", "studies", "benchmarks", "configs", "docs")
    files = (path for top in tops for path in (ROOT / top).rglob("*.*") if path.suffix != ".pyc")
    sizes = Counter(path.parent for path in files)
    assert [folder for folder, size in sizes.items() if size > MOST_FILES] == []
