"""Compare methods by fitting each on some samples and predicting the others."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.association.mean_variance import tests_of
from hetqtl.inference.fitting.analysis import Analysis, analyse
from hetqtl.inference.fitting.prediction import Predictor
from hetqtl.inference.fitting.scoring import held_out_scores, median_and_error
from hetqtl.inference.output.shared_loci import SHARED_COLUMNS, shared_loci
from hetqtl.io.results.files import write_frame
from hetqtl.io.results.schema import Columns
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.study import Study
from hetqtl.run.batches import BATCH_SECONDS
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.driver import run
from hetqtl.run.folder import EVALUATION, EVALUATION_TABLES, RunFolder
from hetqtl.run.identity import resolved, spelt_options
from hetqtl.run.info import RunInfo
from hetqtl.run.job import Job
from hetqtl.run.records import Record, Task
from hetqtl.run.reporter import Reporter
from hetqtl.run.worker import attempt, status_of
from hetqtl.settings import Evaluation, Execution, Inputs

MEASURES = ("test_error", "neg_log_likelihood", "n_mean", "n_variance", "n_outliers")
UNFINISHED = "splits-unfinished.tsv"
COLUMNS = ("gene", "method", "split", "status", "message", "converged", *MEASURES)
# More splits steady the medians, and each costs a fit of every gene by every method. The customary
# four fifths keep the fits near those on all the samples, and leave some to score.
DEFAULT_SPLITS, DEFAULT_TRAINING_SHARE = 25, 0.8


def evaluate(
    inputs: Inputs,
    contenders: dict[str, Options],
    plan: Evaluation,
    execution: Execution,
    reporter: Reporter,
) -> RunInfo | None:
    """Score each of the `contenders`, which are options by name, as `driver.run` does any job."""
    # The most demanding method decides what the study carries: thresholds, and which samples.
    first = max(contenders.values(), key=lambda o: (o.samples_extremes, not o.entry.least_squares))
    if first.hidden_factors:
        raise InputError(
            "evaluate does not take --hidden-factors: they are made from the held-out samples' "
            "expression too, and would leak it into the predictions. Leave it out."
        )
    try:
        return run(EvaluationJob(first, contenders, plan), inputs, execution, reporter)
    except BaseException as stop:
        if execution.shard is None and not isinstance(stop, InputError):
            _write_unfinished(RunFolder(Path(execution.out), EVALUATION), reporter)
        raise


def _write_unfinished(folder: RunFolder, reporter: Reporter) -> None:
    with contextlib.suppress(OSError, InputError):
        if (manifest := folder.manifest()) and (kept := Checkpoint.of(folder, manifest)).places:
            write_frame(_stored(kept, "splits", COLUMNS), folder.path / UNFINISHED)
            reporter.say(f"The scores so far are in {folder.path / UNFINISHED}.")


def _rows(name: str, records: Iterable[Record]) -> list[dict[str, Any]]:
    tables = (columns for record in records for _, columns in record.tables)
    return [
        {"gene": name} | dict(zip(each, cells, strict=True))
        for each in tables
        for cells in zip(*each.values(), strict=True)
    ]


def _stored(checkpoint: Checkpoint, table: str, columns: Sequence[str]) -> pd.DataFrame:
    genes = enumerate(checkpoint.manifest.gene_names)
    rows = [row for j, name in genes for row in _rows(name, checkpoint.records(j, [table]))]
    return pd.DataFrame(rows, columns=columns)


def _analysed(options: Options, gene: Gene) -> Analysis:
    return analyse(tests_of(gene, options))


@dataclass(frozen=True)
class EvaluationJob(Job):
    """A task is one split of a gene, in which every contender is fitted and scored.

    The first also fits them on all the samples, to compare their loci.
    """

    contenders: dict[str, Options]
    plan: Evaluation
    outputs = EVALUATION
    part_name = "splits of a gene"
    outlined = ("splits",)
    outline = staticmethod(_rows)

    def settings(self, fingerprints: dict[str, str]) -> dict[str, Any]:
        common = resolved(self.options, fingerprints)
        each = (spelt_options(resolved(o, fingerprints), common) for o in self.contenders.values())
        compared = [
            f"{name} {own}".strip() for name, own in zip(self.contenders, each, strict=True)
        ]
        return common | asdict(self.plan) | {"compare": compared}

    def training(self, study: Study) -> Flags:
        """Which samples train in each split, as (splits, samples), for every gene and method.

        A donor's samples stay on one side, or a method would be scored on what it has seen.
        """
        plan, (donor, donors) = self.plan, pd.factorize(study.true_places)
        n, noun = len(donors), "donor" if len(donors) < len(donor) else "sample"
        random = np.random.default_rng([self.options.seed, 1])  # not that of a method's own folds
        if plan.k_fold:
            if plan.k_fold > n:
                only = f"is only 1 {noun}" if n == 1 else f"are only {n} {noun}s"
                raise InputError(f"--k-fold is {plan.k_fold}, but there {only}.")
            folds = random.permutation(n)[donor] % plan.k_fold
            return np.array([folds != fold for fold in range(plan.k_fold)])
        if (size := plan.train_size or round(DEFAULT_TRAINING_SHARE * n)) >= n:
            left = f"no {noun}" if n == 1 else f"none of the {n} {noun}s"
            raise InputError(f"--train-size is {size}, which leaves {left} to test.")
        splits = range(plan.splits or DEFAULT_SPLITS)
        return np.array([random.permutation(n)[donor] < size for _ in splits])

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple[Job, Study]:
        study = super().loaded(inputs, shared)[1]
        splits, held = np.nonzero(~self.training(study))
        table = {"split": (splits + 1).tolist(), "sample": [study.samples[i] for i in held]}
        log = replace(study.log, sample_tables=study.log.sample_tables | {"held_out": table})
        # Each split has samples of its own, and predicts from a whole design.
        return self, replace(study, log=log, may_stream=False)

    def order(self, study: Study, task: Task) -> tuple[Any, ...]:
        return task.part, *super().order(study, task)  # a split's genes share its markers

    def parts(self, study: Study) -> Indices:
        return np.full(len(study.genes), len(self.training(study)))

    def seconds(self, study: Study) -> Floats:
        return np.full(len(study.genes), BATCH_SECONDS)  # papers' rules defy a finer estimate

    def work(self, study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
        training = self.training(study)
        for gene, split in tasks:
            tables = []
            for name, options in self.contenders.items():
                found = attempt(partial(self._scores, study, gene, training[split]), options)
                row = status_of(found) if isinstance(found, Exception) else found
                row |= {"method": name, "split": split + 1}
                tables.append(("splits", {column: [cell] for column, cell in row.items()}))
            yield Record(tables if split else [*tables, ("shared_loci", self._loci(study, gene))])

    def _loci(self, study: Study, gene: int) -> Columns:
        """A method that fails is left out, and its splits will say why."""
        selecting = {name: each for name, each in self.contenders.items() if each.entry.selects}
        if len(selecting) < 2:
            return shared_loci({})
        whole = attempt(lambda j: study.gene(j, study.design(j)), gene)
        found = {name: attempt(partial(_analysed, each), whole) for name, each in selecting.items()}
        return shared_loci(
            {name: each for name, each in found.items() if isinstance(each, Analysis)}
        )

    def _scores(self, study: Study, gene: int, training: Flags, options: Options) -> dict[str, Any]:
        design, expression = study.design(gene, training), study.analysed(gene)
        if not (test := ~training & ~np.isnan(expression)).any():
            raise SkipGene("no held-out sample has a value")
        analysis = _analysed(options, study.gene(gene, design))
        predictor, fit = Predictor.of(analysis), analysis.fit
        given = design.values(np.arange(len(design.term)))[:, test], study.covariates[:, test]
        residual = expression[test] - predictor.mean(*given)
        scores = held_out_scores(residual, predictor.log_variance(*given), self.plan.trim)
        return {"status": "ok", "converged": bool(fit.converged), **scores, **fit.sizes()}

    @staticmethod
    def finish(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
        folder, held_out = checkpoint.folder, checkpoint.manifest.sample_tables["held_out"]
        splits = pd.DataFrame([row for rows in genes for row in rows], columns=COLUMNS)
        folder.make_way(info.identity, list(EVALUATION_TABLES))
        shared = _stored(checkpoint, "shared_loci", ("gene", *SHARED_COLUMNS))
        frames = _medians(splits), splits, pd.DataFrame(held_out), shared
        for name, frame in zip(EVALUATION_TABLES, frames, strict=True):
            write_frame(frame, folder.path / f"{name}.tsv")
        (folder.path / UNFINISHED).unlink(missing_ok=True)
        statuses = ("ok", "skipped", "failed")
        return replace(info, summary={s: int((splits["status"] == s).sum()) for s in statuses})


def overall_medians(folder: Path) -> pd.DataFrame:
    """Each method's medians across the genes of a finished evaluation."""
    medians = pd.read_csv(folder / "evaluation.tsv", sep="\t", usecols=["method", *MEASURES])
    return medians.groupby("method", sort=False).median().reset_index()


def overall_sharing(folder: Path) -> pd.DataFrame:
    """For each pair of methods, the first's loci and how many of them the second shares."""
    pair = ["method", "other_method", "component"]
    if not (path := folder / "shared_loci.tsv").exists():  # as in an earlier release's results
        return pd.DataFrame()
    shared = pd.read_csv(path, sep="\t", usecols=[*pair, "shared"]).groupby(pair)["shared"]
    return shared.agg(loci="size", shared="sum").reset_index()


def _medians(splits: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (gene, method), group in splits.groupby(["gene", "method"], sort=False):
        row = {"gene": gene, "method": method, "n_splits": int((group["status"] == "ok").sum())}
        row["n_not_converged"] = int(group["converged"].eq(False).sum())
        for measure in MEASURES:
            row[measure], row[f"{measure}_se"] = median_and_error(group[measure].to_numpy(float))
        rows.append(row)
    return pd.DataFrame(rows)
