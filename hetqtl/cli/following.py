"""The commands that follow a scan: coloc, weights, export, replicate and combine."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from hetqtl.cli.imports import quick_imports
from hetqtl.cli.mapping import RunDir
from hetqtl.cli.messages import ConsoleReporter, summarise_later
from hetqtl.cli.parameters import specs_of, with_options
from hetqtl.cli.viewing import ById, MovedInputs
from hetqtl.errors import InputError
from hetqtl.grants import refuse_small_address_space
from hetqtl.settings import Execution

if TYPE_CHECKING:
    from hetqtl.api.runs import Run
    from hetqtl.downstream.job import Downstream
    from hetqtl.run.info import RunInfo

Out = Annotated[Path | None, Option(metavar="DIR", help="Folder for the results (default RUN_DIR)")]
Genes = Annotated[list[str] | None, Option(metavar="ID", help="Take only this gene; repeatable")]
Gwas = Annotated[
    list[Path],
    Option(metavar="FILE", help="GWAS-SSF, PLINK, REGENIE, SAIGE or fastGWA results; repeatable"),
]
executed = with_options(specs_of(Execution, leave_out=("out", "format")), config=False)


def _loaded(run_dir: Path) -> "Run":
    from hetqtl.api.runs import load_run

    refuse_small_address_space()
    return load_run(run_dir)


@executed
def coloc(
    run_dir: RunDir,
    gwas: Gwas,
    by_id: ById = False,
    out: Out = None,
    gene: Genes = None,
    inputs: MovedInputs = None,
    **given: Any,
) -> None:
    """Colocalise each eQTL and vQTL with a GWAS: test for a shared causal marker."""
    with quick_imports():
        from hetqtl.api.downstream import coloc_job

    _follow(coloc_job(run := _loaded(run_dir), gwas, by_id), run, out, gene, inputs, given)


@executed
def weights(
    run_dir: RunDir, out: Out = None, gene: Genes = None, inputs: MovedInputs = None, **given: Any
) -> None:
    """Fit TWAS weights that predict expression, with a PredictDB database for PrediXcan."""
    with quick_imports():
        from hetqtl.api.downstream import weights_job

    _follow(weights_job(run := _loaded(run_dir)), run, out, gene, inputs, given)


@executed
def export(
    run_dir: RunDir, out: Out = None, gene: Genes = None, inputs: MovedInputs = None, **given: Any
) -> None:
    """Write pairs, credible sets and Bayes factors in the eQTL Catalogue's layout."""
    with quick_imports():
        from hetqtl.api.downstream import export_job

    _follow(export_job(run := _loaded(run_dir)), run, out, gene, inputs, given)


@executed
def replicate(
    run_dir: RunDir,
    loci: Annotated[
        Path,
        Option(metavar="DIR|FILE", help="Another run, or a table of genes and markers"),
    ],
    out: Out = None,
    gene: Genes = None,
    inputs: MovedInputs = None,
    **given: Any,
) -> None:
    """Test another run's passing loci, or a published list, in this run's samples."""
    with quick_imports():
        from hetqtl.api.downstream import replicate_job

    job, genes = replicate_job(run := _loaded(run_dir), loci, gene or ())
    _follow(job, run, out, genes, inputs, given)


@executed
def combine(
    runs: Annotated[
        list[str], Argument(metavar="NAME=RUN_DIR...", help="Each context's name, and its run")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the results")] = Path(
        "hetqtl-combined"
    ),
    gene: Genes = None,
    inputs: MovedInputs = None,
    **given: Any,
) -> None:
    """Map several tissues, cell types or conditions together, from a run of each."""
    named: dict[str, str] = {}
    for each in runs:
        name, is_named, folder = each.partition("=")
        if not (name and is_named and folder):
            raise InputError(f"{each!r} is not a context's name and its run; write NAME=RUN_DIR.")
        if name in named:
            raise InputError(f"Two runs are named {name!r}; give each context its own name.")
        named[name] = folder
    refuse_small_address_space()
    with quick_imports():
        from hetqtl.api.combining import combine_job, run_combination

    job = combine_job(named, gene or (), dict.fromkeys(named, inputs))
    _conclude(run_combination(job, _execution(out, given), ConsoleReporter()), out)


def _execution(out: Path, given: dict[str, Any]) -> Execution:
    return Execution(out=out, **{name: value for name, value in given.items() if value is not None})


def _conclude(info: "RunInfo | None", out: Path) -> None:
    if info:
        summarise_later(info, out)
        raise Exit(1 if info.summary["failed"] else 0)


def _follow(
    job: "Downstream",
    run: "Run",
    out: Path | None,
    gene: list[str] | None,
    inputs: Path | None,
    given: dict[str, Any],
) -> None:
    from hetqtl.api.downstream import inputs_for
    from hetqtl.run import driver

    execution, own = _execution(out := out or run.path, given), inputs_for(run, gene or (), inputs)
    _conclude(driver.run(job, own, execution, ConsoleReporter()), out)
