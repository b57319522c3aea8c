"""Every option of every command is given twice, and no value is dropped without a word."""

import pytest
import typer
from helpers import FILES, fit, invoke, refusal, saved, table, words

from hetqtl.cli.app import app

COMMANDS = typer.main.get_command(app).commands
OPTIONS = [
    (name, option)
    for name, command in COMMANDS.items()
    for option in command.params
    if option.param_type_name == "option"
]
REPEATABLE = [(name, option.opts[0]) for name, option in OPTIONS if option.multiple]


def twice(option):
    """Command lines with two values for an option, each with the value that would be lost."""
    name, alias = option.opts[0], option.opts[-1]
    if option.is_flag:
        return [([name, other], name) for other in option.secondary_opts]
    return [([name, "first", name, "last"], "first"), ([f"{alias}=first", name, "last"], "first")]


@pytest.mark.parametrize("command", {name: None for name, _ in OPTIONS})
def test_an_option_of_one_value_refuses_a_second_or_names_the_one_it_drops(command):
    for option in (option for name, option in OPTIONS if name == command and not option.multiple):
        for line, lost in twice(option):
            result = invoke(command, *line, "--no-such-option")  # which saves a run
            assert option.opts[0] in result.stderr
            assert repr(lost) in result.stderr
            assert result.stderr.startswith("Warning") != ("takes one" in result.stderr)


def test_the_same_value_twice_needs_no_word():
    assert invoke("fit", *["--genes", "e.tsv", "--overwrite"] * 2, "--help").stderr == ""


def test_a_second_input_or_environment_is_refused(tmp_path):
    assert "--genes takes one file" in refusal(tmp_path, genes=[FILES["genes"], FILES["markers"]])
    assert "Make a run for each" in refusal(tmp_path, interaction=["age", "sex"])


def test_the_last_setting_is_the_one_used(tmp_path):
    run = fit(tmp_path, gene="gene01", alpha=[0.2, 0.1])
    assert run.info["options"]["alpha"] == 0.1


def test_a_config_may_not_set_an_option_under_two_spellings(tmp_path, file):
    config = file("run.toml", "cis-window = 1000\ncis_window = 2000\n")
    assert "sets --cis-window twice" in refusal(tmp_path / "out", config=config)


@pytest.mark.parametrize(
    ("command", "option"), [each for each in REPEATABLE if "missing" not in each[1]]
)
@pytest.mark.parametrize("step", [1, -1], ids=["first", "last"])
def test_each_value_of_a_repeatable_option_is_read(tmp_path, baseline, command, option, step):
    """A value that names nothing is refused, wherever it stands."""
    name = option[2:].replace("-", "_")
    good = {
        "gene": "gene01",
        "id_column": f"genes:{table('expression').index.name}",
        "ignore_column": "age",
        "categorical": "sex",
        "condition": "snp001",
        "compare": "ridge",
        "set": "n=30",
        "gwas": saved(table("markers")[[]].assign(beta=1, se=1).rename_axis("snp"), tmp_path / "g"),
    }
    values = ["absent=1" if name == "set" else "absent", (FILES | good)[name]][::step]
    on_a_run = dict.fromkeys(("plot", "coloc", "weights", "export", "replicate"), (baseline.path,))
    if command == "combine":
        other = fit(
            tmp_path / "other", gene="gene01", genes=saved(-table("expression"), tmp_path / "e")
        )
        on_a_run["combine"] = (f"a={baseline.path}", f"b={other.path}")
    lead = (on_a_run | {"simulate": ["eqtl"]}).get(command)
    needed = {
        "plot": {"gene": "gene03"},
        "coloc": {"gwas": good["gwas"]},
        "replicate": {"loci": baseline.path},
    }
    given = needed.get(command, {}) | {"out": tmp_path / "out", name: values}
    result = invoke(command, *lead or [], *words(**({} if lead else FILES) | given))
    assert result.returncode == 2
    assert "absent" in result.stderr


@pytest.mark.parametrize(("command", "option"), [e for e in REPEATABLE if "missing" in e[1]])
def test_each_code_counts(tmp_path, command, option):
    """A run stops at a doubtful code that it has not been told about."""
    genes = table("expression")[:2]
    genes.iloc[:, :6] = [-999] * 3 + [-9999] * 3
    options = FILES | {"genes": saved(genes, tmp_path / "e.tsv"), "out": tmp_path, "jobs": 1}
    options |= {"splits": 1, "compare": "ridge"} if command == "evaluate" else {"cis_window": 9000}
    line = [command, *words(**options), option, "genes:-999"]
    assert invoke(*line).returncode == 2
    assert invoke(*line, option, "genes:-9999").returncode == 0


def test_a_design_s_setting_given_twice_gets_the_warning(tmp_path):
    said = invoke("simulate", "eqtl", *words(out=tmp_path, set=["n=40", "n=30"])).stderr
    assert "--set n was given more than once; '30' is used, and not '40'" in said
