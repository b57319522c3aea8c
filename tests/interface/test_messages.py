import re

import pytest
from helpers import FILES, invoke, words

from hetqtl.cli.help import FIRST_OPTIONS
from hetqtl.options import flag


def said(command, out, **options):
    result = invoke(command, *words(**FILES, out=out, jobs=1, **options))
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def test_a_count_of_one_takes_the_singular(tmp_path):
    text = "".join(said(command, tmp_path, gene="gene03") for command in ("check", "fit"))
    text += said("evaluate", tmp_path / "held", gene="gene03", splits=1, compare="ridge")
    assert "Mean: 1 gene and 1 eQTL at 5% FDR; 1 marker selected" in text
    assert re.findall(r"(?<![\d,.])\b1 (?:[a-z]+s|loci)\b", text) == ["1 process"] * text.count(
        "1 process"
    )
    assert "breusch" not in text.lower()


@pytest.mark.parametrize(("method", "selects"), [("lasso", False), ("marginal", True)])
def test_only_a_method_that_selects_variance_loci_speaks_of_them(tmp_path, method, selects):
    lines = said("fit", tmp_path, gene="gene06", method=method).splitlines()
    about = [line for line in lines if line.startswith("Variance")]
    assert (about == ["Variance: 1 gene at 5% FDR."]) != selects
    assert about[0].startswith("Variance: 1 gene" + " and 1 vQTL" * selects + " at 5% FDR")


def test_the_help_begins_with_a_dozen_options():
    flags = re.findall(r"^  (--[\w-]+)", invoke("fit", "--help").stdout, re.MULTILINE)
    assert flags[: len(FIRST_OPTIONS)] == [*map(flag, FIRST_OPTIONS)]
    assert len(FIRST_OPTIONS) == 12
    assert len(flags) == len(set(flags))
