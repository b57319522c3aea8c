"""The manual is short, whole, and in step with the code."""

import re
import shlex
import subprocess

import numpy as np
import plain_procedure
import plain_scores
import pytest
import typer
from helpers import ROOT, program

from hetqtl.catalog import CATALOG
from hetqtl.cli.app import app
from hetqtl.cli.mapping import RUN_OPTIONS
from hetqtl.cli.studying import EVALUATE_OPTIONS
from hetqtl.io.results.downstream_schema import DOWNSTREAM_TABLES
from hetqtl.io.results.schema import TABLES
from hetqtl.options import flag
from studies.pages import BLOCK

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXT = "".join(page.read_text() for page in PAGES)
FENCED = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)
SPANS = [" ".join(span.split()) for span in re.findall("`([^`]+)`", FENCED.sub("", TEXT))]
METHODS = (ROOT / "docs/methods.md").read_text()


def test_it_is_short_beside_the_papers_pages():
    own = [page for page in PAGES if page.parent.name != "papers"]
    assert len(own) <= 22
    assert sum(len(page.read_text().split()) for page in own) <= 32_000


@pytest.mark.parametrize("term", ["vQTL", "eQTL", "eGene", "LD", "PIP", "TSS", "LOCO", "Levene"])
def test_the_field_s_terms_can_be_found(term):
    assert re.search(rf"\b{term}\b", TEXT)


@pytest.mark.parametrize("name", TABLES | DOWNSTREAM_TABLES)
def test_it_has_the_schema(name):
    rows = "".join(f"| `{c.name}` | {c.meaning} |\n" for c in (TABLES | DOWNSTREAM_TABLES)[name])
    assert f"| --- | --- |\n{rows}\n" in (ROOT / "docs/results.md").read_text() + "\n"


def test_no_command_stands_in_a_block_that_is_not_run():
    """`test_as_a_new_user` runs the blocks of sh and python. Plain ones hold formulas."""
    others = [(kind, text) for kind, text in FENCED.findall(TEXT) if kind not in ("sh", "python")]
    assert {kind for kind, _ in others} == {"", "text"}
    assert [text for _, text in others if "hetqtl" in text] == []


def test_the_commands_and_options_in_its_sentences_exist():
    commands = typer.main.get_command(app).commands
    flags = {
        name: {each for one in command.params for each in one.opts + one.secondary_opts}
        for name, command in commands.items()
    }
    for span in (span for span in SPANS if span.startswith(("hetqtl ", "--")) and span != "--"):
        known = flags[span.split()[1]] if span[0] == "h" else set().union(*flags.values())
        assert set(re.findall(r"--[a-z][\w-]*", span)) <= known, span


def test_the_targets_in_its_sentences_exist():
    for span in {span for span in SPANS if span.startswith("make ") and "NAME" not in span}:
        dry = [program("make"), "--dry-run", *shlex.split(span)[1:]]
        planned = subprocess.run(dry, cwd=ROOT, capture_output=True, text=True)
        assert planned.returncode == 0, planned.stderr
        for folder, name in re.findall(r"(benchmarks|cohorts)[. ](\w+) *$", planned.stdout, re.M):
            assert [*ROOT.glob(f"*{'/' * (folder == 'cohorts')}{folder}/{name}.py")], span


def table_under(heading):
    """The cells of the methods' table whose first column has this heading."""
    rows = re.search(rf"\| {heading} \|.*\n.*\n((?:\|.*\n)+)", METHODS)[1].splitlines()
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]


def test_the_methods_take_the_plain_procedure_s_steps():
    steps = re.findall(r"# (Step \d\. [^,.]+)", (ROOT / "tests/plain_procedure.py").read_text())
    assert len(steps) == 4
    assert re.findall(r"^## (Step .*)", METHODS, re.MULTILINE)[:4] == steps


def test_the_methods_give_the_plain_procedure_s_numbers():
    laws = [
        (tuple(map(float, flat.split(" and "))) if flat != "None" else None, float(knee))
        for _, flat, knee in table_under("The noise is like")
    ]
    assert laws == [(flat, knee) for flat, knee, steep in plain_scores.LAWS.values() if steep >= 1]

    random = np.random.default_rng(0)
    x, (y, sd) = random.integers(0, 3, (60, 4)), random.uniform(1, 2, (2, 60))
    forms = plain_procedure.MeanTest.of(y, x, np.ones((60, 1)), sd, np.ones(4), False).forms
    assert [float(row[1]) for row in table_under("The effect")[:3]] == [w for w, _ in forms]

    near = plain_procedure.distance_prior(np.array([5, 20, 50, 200, 500]), even=0)
    stated = [float(row[1]) for row in table_under("Distance from the gene")]
    assert [*stated, 0] == pytest.approx(100 * near / near[0], rel=0.02)


def test_the_manual_mentions_every_option_and_method():
    names = [*map(flag, RUN_OPTIONS | EVALUATE_OPTIONS), *(f"`{method}`" for method in CATALOG)]
    assert [name for name in names if name not in TEXT] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_each_page_can_be_reached_and_each_table_stands_once():
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in TEXT] == []
    names = [block["name"] for block in BLOCK.finditer(TEXT)]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert [block["name"] for block in BLOCK.finditer(text) if "|" not in block["body"]] == []
