"""The job of `hetqtl weights`: each gene's weights, and how they predict samples held out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.downstream.job import Downstream, Status, concluded, table_writer
from hetqtl.downstream.predictdb import Model, write_predictdb
from hetqtl.errors import counted
from hetqtl.inference.fitting.marker_weights import MOST_TERMS, marker_weights
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.tails import false_discovery_rates
from hetqtl.inference.output.coefficients import marker_columns
from hetqtl.io.results.downstream_schema import WeightRows
from hetqtl.io.results.files import write_frame
from hetqtl.io.results.schema import row_count
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import extended_basis
from hetqtl.prepare.ranks import normal_scores
from hetqtl.prepare.relatedness import Relatedness, Segment
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.folder import WEIGHTS
from hetqtl.run.info import RunInfo
from hetqtl.run.records import Record, Task
from hetqtl.settings import Inputs

FOLDS = 5  # as in PredictDB's outer cross-validation
# As in PredictDB, a model is kept if its held-out correlation is over 0.1 and significant.
LEAST_CORRELATION, KEPT_BELOW = 0.1, 0.05
# Two samples in different folds each help to predict the other, so the folds' scores count every
# pair twice. That doubles the variance of their sum, which the usual test of a correlation misses.
BETWEEN_FOLDS = 2.0


class Sums(NamedTuple):
    """Over held-out samples, of what the covariates leave of expression and of its prediction."""

    observed: float  # squares
    predicted: float  # squares
    products: float
    score: float  # the products with the expression's normal scores, given any relatives'
    variance: float  # of the score, if the predictions are worthless


class Scored(NamedTuple):
    """One gene's cross-validation."""

    status: Status
    r2: float = np.nan
    p: float = np.nan
    correlation: float = np.nan


@dataclass(frozen=True)
class WeightsJob(Downstream):
    """A gene has a task for each fold, and a last one that fits all the samples."""

    polygenic: bool = False  # which is known once the job is loaded
    _latest: dict[tuple[Any, ...], Study] = field(
        default_factory=dict, init=False
    )  # a fold's own study
    outputs = WEIGHTS
    part_name = "folds of a gene"
    outlined = ("genes", "sums")
    folds = FOLDS

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple["WeightsJob", Study]:
        study = replace(super().loaded(inputs, shared)[1], may_stream=False)
        related, log = study.relatedness, study.log
        polygenic = bool(related and related.kinship and self.options.cis_window is None)
        if related and polygenic:  # The markers' own kinship takes the place of the run's.
            donors = None if related.donors is None else replace(related, kinship=None)
            study = replace(study, relatedness=donors)
            log.notes.append(
                "The run has a kinship and no window, so weights have a polygenic part."
            )
        if self.options.samples_extremes:
            log.notes.append(
                "Warning: with only extremes sampled, weights and cv_r2 are too large."
            )
        log.sample_tables["folds"] = {"sample": study.samples, "fold": (study.folds + 1).tolist()}
        return replace(self, polygenic=polygenic), study

    def order(self, study: Study, task: Task) -> tuple[Any, ...]:
        return task.part, *super().order(study, task)  # a fold's genes share its markers

    def parts(self, study: Study) -> Indices:
        return np.full(len(study.genes), FOLDS + 1)

    def record(self, study: Study, task: Task) -> Record:
        if task.part == FOLDS:
            return self._of_all_samples(study, task.gene)
        if (fold := self._latest.get(key := (task.part, *study.covariate_names))) is None:
            related = study.relatedness and replace(study.relatedness)  # for caches of its own
            fold = replace(study, covariates=study.fold_covariates[task.part], relatedness=related)
            self._latest.clear()
            self._latest[key] = fold
        gene = fold.gene(task.gene, fold.design(task.gene, study.folds != task.part))
        terms, weights = marker_weights(gene, self.options, self.polygenic)
        predicted = weights @ gene.design.values(gene.design.columns[terms])
        sums = _sums(fold, gene, study.analysed(task.gene), predicted, study.relatedness)
        return Record([("sums", {"values": np.array(sums)})])

    def _of_all_samples(self, study: Study, number: int) -> Record:
        gene = study.gene(number, study.design(number))
        terms, weights = marker_weights(gene, self.options, self.polygenic)
        columns = marker_columns(gene.design, gene.design.columns[terms], None, self.options)
        del columns["af"], columns["distance"]
        record = Record.of([WeightRows(**columns, weight=weights)], {}, {})
        if len(terms) <= MOST_TERMS:
            covariances = np.atleast_2d(np.cov(gene.design.values(gene.design.columns[terms])))
            record.tables.append(
                ("covariances", {"values": covariances[np.triu_indices(len(terms))]})
            )
        return record

    @staticmethod
    def outline(name: str, records: Sequence[Record]) -> Scored:
        status = Downstream.outline(name, records)
        folds = [rows["values"] for r in records for table, rows in r.tables if table == "sums"]
        if (
            status.status != "ok"
            or not folds
            or not (sums := Sums(*np.sum(folds, axis=0))).observed
        ):
            return Scored(status)
        r2 = (2 * sums.products - sums.predicted) / sums.observed
        z = sums.score / np.sqrt(BETWEEN_FOLDS * sums.variance + 1e-300)
        correlation = sums.products / np.sqrt(sums.observed * sums.predicted + 1e-300)
        return Scored(status, r2, float(ndtr(-z)), correlation)

    @staticmethod
    def finish(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
        folder, q = checkpoint.folder.path, false_discovery_rates(np.array([g.p for g in genes]))

        def tables_of(number: int) -> dict[str, Any]:
            *_, last = checkpoint.records(number, ("weights", "covariances"))
            return dict(last.tables) if genes[number].status.status == "ok" else {}

        with (
            table_writer(checkpoint, "weights") as add,
            table_writer(checkpoint, "models") as score,
        ):
            for number, ((name, status, message), r2, p, _) in enumerate(genes):
                count = row_count(rows := tables_of(number).get("weights", {}))
                add(rows | {"gene": [name] * count})
                row = {"gene": name, "n_terms": count, "cv_r2": r2, "cv_p": p, "status": status}
                score({column: [cell] for column, cell in (row | {"message": message}).items()})
        write_frame(pd.DataFrame(checkpoint.manifest.sample_tables["folds"]), folder / "folds.tsv")
        kept = [
            j for j, g in enumerate(genes) if g.p < KEPT_BELOW and g.correlation > LEAST_CORRELATION
        ]
        models = (
            Model(genes[j].status.gene, genes[j].correlation ** 2, genes[j].p, q[j], **tables_of(j))
            for j in kept
        )
        lacking = write_predictdb(folder, models, info.n_samples, info.options.seed)
        warnings = [
            f"predictdb.db has {counted(count, 'model')} without {what}, which S-PrediXcan needs."
            for what, count in lacking.items()
            if count
        ]
        return concluded(info, [g.status for g in genes], {"predicted": len(kept)}, warnings)


def _sums(
    fold: Study, gene: Gene, expression: Floats, predicted: Floats, related: Relatedness | None
) -> Sums:
    """Score a `gene` that was fitted in a `fold`'s training samples, given all the samples' values.

    The covariates' effects come from the training samples too.
    """
    training, observed = np.zeros(len(expression), bool), ~np.isnan(expression)
    training[gene.design.samples] = True
    basis, both = extended_basis(fold.covariates, training), np.array([expression, predicted])
    both = np.where(observed, both - both[:, training].mean(axis=1, keepdims=True), 0.0)
    left, predicted = (both - both[:, training] @ basis[:, training].T @ basis) * observed
    held, scores = observed & ~training, np.zeros(len(left))
    scores[observed], predicted = normal_scores(left[observed]), predicted * held
    noise = _noise_among(related, gene, scores)
    ranked, guessed = noise.whiten(np.array([scores, predicted]))
    variance = guessed @ guessed * _mean_square(ranked, held, observed)
    return Sums(
        left[held] @ left[held], predicted @ predicted, left @ predicted, ranked @ guessed, variance
    )


def _mean_square(scores: Floats, held: Flags, observed: Flags) -> float:
    """The held-out samples scatter more, since the covariates were not fitted to them."""
    return max(float(np.mean(scores[each] ** 2)) for each in (held, observed) if each.any())


def _noise_among(related: Relatedness | None, gene: Gene, scores: Floats) -> Noise:
    """The noise of all the samples. Relatives share markers and noise, which is no prediction."""
    noise = Noise.plain(n := len(scores))
    if related is None:
        return noise
    (chrom,) = gene.design.chromosomes(slice(0, 1))
    left_out = related.kinship.left_out(chrom) if related.kinship else None
    spectra = Segment(slice(0), related.spectra([left_out], np.arange(n))[left_out]).for_mean
    return noise.with_heritability(spectra, scores, np.ones((1, n)))
