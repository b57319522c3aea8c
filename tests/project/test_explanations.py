"""The code explains its public names, its kernels and its constants."""

import ast
import dataclasses
import inspect
import re
from functools import cached_property

import pytest
from helpers import ROOT

import hetqtl

PACKAGE = ROOT / "hetqtl"
PARTS = ["top", *sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))]
each_part = pytest.mark.parametrize("part", PARTS)


def statements(part):
    """Those at the top level of each module, with their place and the module's lines."""
    for path in PACKAGE.glob("*.py") if part == "top" else (PACKAGE / part).rglob("*.py"):
        text = path.read_text()
        for node in ast.parse(text).body:
            yield f"{path.relative_to(ROOT)}:{node.lineno}", node, text.splitlines()


def unmentioned(names, docstring):
    return [name for name in names if not re.search(rf"\b{name}\b", docstring or "")]


@each_part
def test_each_name_that_other_modules_may_use_has_a_docstring(part):
    assert [
        place
        for place, node, _ in statements(part)
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and not node.name.startswith("_")
        and not ast.get_docstring(node)
    ] == []


def test_each_kernel_explains_each_argument():
    kernels = {
        place: unmentioned([each.arg for each in node.args.args], ast.get_docstring(node))
        for place, node, _ in statements("solvers")
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(each).endswith("kernel") for each in node.decorator_list)
    }
    assert kernels
    assert {place: names for place, names in kernels.items() if names} == {}


@pytest.mark.parametrize(
    "name", ["fit_gene", "map_genes", "load_run", "coloc", "weights", "export"]
)
def test_each_public_function_explains_each_argument(name):
    function = getattr(hetqtl, name)
    assert unmentioned(inspect.signature(function).parameters, function.__doc__) == []


@pytest.mark.parametrize("name", ["GeneFit", "PenaltyPath", "Run"])
def test_each_public_class_explains_each_member(name):
    kind = getattr(hetqtl, name)
    members = {key: value for key, value in vars(kind).items() if not key.startswith("_")}
    code = [
        key
        for key, value in members.items()
        if callable(value) or isinstance(value, property | cached_property)
    ]
    assert [key for key in code if not members[key].__doc__] == []
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else []
    assert unmentioned([f.name for f in fields if not f.name.startswith("_")], kind.__doc__) == []


@each_part
def test_each_numeric_constant_has_a_comment(part):
    def is_number(node):
        return isinstance(node, ast.Constant) and type(node.value) in (int, float)

    assert [
        place
        for place, node, lines in statements(part)
        if isinstance(node, ast.Assign)
        and re.fullmatch(r"[(A-Z_][\dA-Z_, )]*", ast.unparse(node.targets[0]))
        and any(map(is_number, ast.walk(node.value)))
        and not lines[node.lineno - 2].startswith("#")
        and "  # " not in lines[node.lineno - 1]
    ] == []
