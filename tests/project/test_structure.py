import ast
import re
from collections import Counter

import pytest
from helpers import ROOT

from hetqtl.catalog import CATALOG
from hetqtl.cli.mapping import RUN_OPTIONS
from hetqtl.cli.studying import EVALUATE_OPTIONS
from hetqtl.io.results.downstream_schema import DOWNSTREAM_TABLES
from hetqtl.io.results.schema import TABLES
from hetqtl.options import flag
from studies.pages import BLOCK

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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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


@pytest.mark.parametrize("name", TABLES)
def test_the_manual_has_the_schema(name):
    rows = "".join(f"| `{column.name}` | {column.meaning} |\n" for column in TABLES[name])
    assert f"| --- | --- |\n{rows}\n" in (ROOT / "docs/results.md").read_text() + "\n"


@pytest.mark.parametrize("name", DOWNSTREAM_TABLES)
def test_it_has_that_of_the_later_commands_too(name):
    rows = "".join(f"| `{c.name}` | {c.meaning} |\n" for c in DOWNSTREAM_TABLES[name])
    assert f"| --- | --- |\n{rows}\n" in "".join(page.read_text() for page in PAGES)


def test_the_manual_mentions_every_option_and_method():
    text = "".join(page.read_text() for page in PAGES)
    names = [*map(flag, RUN_OPTIONS | EVALUATE_OPTIONS), *(f"`{method}`" for method in CATALOG)]
    assert [name for name in names if name not in text] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_each_page_can_be_reached_and_each_table_stands_once():
    text = "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in text] == []
    names = [block["name"] for block in BLOCK.finditer(text)]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert [block["name"] for block in BLOCK.finditer(text) if "|" not in block["body"]] == []
