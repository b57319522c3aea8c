"""Compare methods by fitting each on some samples and predicting the others."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Flags
from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.fitting.analysis import analyse
from hetqtl.inference.fitting.prediction import Predictor
from hetqtl.inference.fitting.scoring import held_out_scores, median_and_error
from hetqtl.io.results.files import write_frame
from hetqtl.options import Options
from hetqtl.prepare.load.kinship_input import allows_relatives
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.study import Study
from hetqtl.run import resources
from hetqtl.run.processes import in_processes
from hetqtl.run.reporter import Reporter
from hetqtl.run.warmup import ensure_compiled
from hetqtl.settings import Evaluation, Execution, Inputs

MEASURES = ("test_error", "neg_log_likelihood", "n_mean", "n_variance", "n_outliers")
FILES = ("evaluation.tsv", "splits.tsv", "held_out.tsv")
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
) -> tuple[pd.DataFrame, int]:
    """Score each of the `contenders`, which are options by name, and write the tables.

    Returns each method's medians across genes, and how many fits failed.
    """
    folder = Path(execution.out)
    if not execution.overwrite and any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder}: holds an evaluation. Choose another --out, or --overwrite.")
    # The most demanding method decides what the study carries: thresholds, and which samples.
    first = max(contenders.values(), key=lambda o: (o.samples_extremes, not allows_relatives(o)))
    if first.hidden_factors:
        raise InputError(
            "evaluate does not take --hidden-factors: they are made from the held-out samples' "
            "expression too, and would leak it into the predictions. Leave it out."
        )
    study = load_study(inputs, first)
    study.streams = False  # each split has samples of its own, and predicts from a whole design
    for note in study.notes:
        reporter.say(note)
    for warning in study.warnings:
        reporter.warn(warning)
    # A donor's samples stay on one side, or a method would be scored on what it has seen.
    donor, donors = pd.factorize(study.true_places)
    noun = "donor" if len(donors) < len(donor) else "sample"
    training = training_sets(len(donors), plan, first.seed, noun)[:, donor]
    genes = np.arange(len(study.genes))
    tasks = [(split, gene) for split in range(len(training)) for gene in genes.tolist()]
    jobs = resources.choose_jobs(study, genes, execution.jobs, len(tasks))
    folder.mkdir(parents=True, exist_ok=True)
    for options in contenders.values():
        ensure_compiled(options, reporter.say)
    study.stage(genes)
    results: dict[tuple[int, int], list[dict[str, Any]]] = {}
    scorer = _Scorer(study, contenders, training, plan.trim)
    try:
        with reporter.progress(0, len(tasks), "splits of a gene") as advance:
            for (split, gene), rows in in_processes(scorer, tasks, jobs):
                results[gene, split] = rows
                advance()
    finally:
        splits = pd.DataFrame([r for key in sorted(results) for r in results[key]], columns=COLUMNS)
        if 0 < len(results) < len(tasks):
            write_frame(splits, folder / UNFINISHED)
            reporter.say(f"The scores so far are in {folder / UNFINISHED}.")
    (folder / UNFINISHED).unlink(missing_ok=True)
    pairs = [(split + 1, study.samples[i]) for split, i in np.argwhere(~training)]
    held_out = pd.DataFrame(pairs, columns=["split", "sample"])
    medians = _medians(splits)
    for name, frame in zip(FILES, (medians, splits, held_out), strict=True):
        write_frame(frame, folder / name)
    overall = medians.groupby("method", sort=False)[list(MEASURES)].median().reset_index()
    return overall, int((splits["status"] == "failed").sum())


def training_sets(n: int, plan: Evaluation, seed: int, noun: str = "sample") -> Flags:
    """Which of `n` donors train in each split, as (splits, n).

    Every gene and method meets the same splits. `noun` is what an error calls a donor.
    """
    random = np.random.default_rng([seed, 1])  # not the stream of a method's own folds
    if plan.k_fold:
        if plan.k_fold > n:
            only = f"is only 1 {noun}" if n == 1 else f"are only {n} {noun}s"
            raise InputError(f"--k-fold is {plan.k_fold}, but there {only}.")
        return np.asarray(random.permutation(n) % plan.k_fold != np.arange(plan.k_fold)[:, None])
    size = plan.train_size or round(DEFAULT_TRAINING_SHARE * n)
    if size >= n:
        left = f"no {noun}" if n == 1 else f"none of the {n} {noun}s"
        raise InputError(f"--train-size is {size}, which leaves {left} to test.")
    return np.array([random.permutation(n) < size for _ in range(plan.splits or DEFAULT_SPLITS)])


class _Scorer:
    def __init__(
        self, study: Study, contenders: dict[str, Options], training: Flags, trim: float
    ) -> None:
        self.study, self.contenders, self.training, self.trim = study, contenders, training, trim

    def __call__(
        self, task: tuple[int, int]
    ) -> Iterator[tuple[tuple[int, int], list[dict[str, Any]]]]:
        split, gene = task
        rows = []
        for name, options in self.contenders.items():
            row: dict[str, Any] = {"gene": self.study.genes[gene], "method": name, "status": "ok"}
            try:
                with np.errstate(all="ignore"):
                    row |= self._scores(split, gene, options)
            except (InputError, OSError):
                raise
            except Exception as error:
                status = "skipped" if isinstance(error, SkipGene) else "failed"
                row |= {"status": status, "message": str(error)}
            rows.append(row | {"split": split + 1})
        yield task, rows

    def _scores(self, split: int, gene: int, options: Options) -> dict[str, Any]:
        study, design = self.study, self.study.design(gene, self.training[split])
        expression = study.analysed(gene)
        test = ~self.training[split] & ~np.isnan(expression)
        if not test.any():
            raise SkipGene("no held-out sample has a value")
        analysis = analyse(study.gene(gene, design), options)
        predictor, fit = Predictor.of(analysis), analysis.fit
        given = design.values(np.arange(len(design.term)))[:, test], study.covariates[:, test]
        residual = expression[test] - predictor.mean(*given)
        return held_out_scores(residual, predictor.log_variance(*given), self.trim) | {
            "converged": bool(fit.converged),
            **fit.sizes(),
        }


def _medians(splits: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (gene, method), group in splits.groupby(["gene", "method"], sort=False):
        row = {"gene": gene, "method": method, "n_splits": int((group["status"] == "ok").sum())}
        row["n_not_converged"] = int(group["converged"].eq(False).sum())
        for measure in MEASURES:
            row[measure], row[f"{measure}_se"] = median_and_error(group[measure].to_numpy(float))
        rows.append(row)
    return pd.DataFrame(rows)
