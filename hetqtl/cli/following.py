"""The commands that follow a scan: coloc, weights, export and replicate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from hetqtl.cli.imports import quick_imports
from hetqtl.cli.mapping import RunDir
from hetqtl.cli.messages import ConsoleReporter, summarise_later
from hetqtl.cli.parameters import specs_of, with_options
from hetqtl.cli.viewing import ById, MovedInputs
from hetqtl.grants import refuse_small_address_space
from hetqtl.settings import Execution

if TYPE_CHECKING:
    from hetqtl.api.runs import Run
    from hetqtl.downstream.job import Downstream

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
    """Test whether each locus shares its causal marker with a GWAS."""
    with quick_imports():
        from hetqtl.api.downstream import coloc_job

    _follow(coloc_job(run := _loaded(run_dir), gwas, by_id), run, out, gene, inputs, given)


@executed
def weights(
    run_dir: RunDir, out: Out = None, gene: Genes = None, inputs: MovedInputs = None, **given: Any
) -> None:
    """Fit cross-validated weights that predict expression, with a PredictDB database."""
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

    execution = Execution(out=out or run.path, **{n: v for n, v in given.items() if v is not None})
    if info := driver.run(job, inputs_for(run, gene or (), inputs), execution, ConsoleReporter()):
        summarise_later(info, execution.out)
        raise Exit(1 if info.summary["failed"] else 0)
