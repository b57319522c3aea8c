from itertools import count

import numpy as np
import pytest
from helpers import FILES, invoke, table, words

from hetqtl import Options
from hetqtl.prepare.load.loading import load_study
from hetqtl.run import pilot, worker
from hetqtl.run.fit import FitJob
from hetqtl.run.records import Outcome
from hetqtl.settings import Inputs

START_UP = 5.0


class Pretending:
    """A worker that only moves a clock: for its first gene, for each batch and for each gene."""

    def __init__(self, study, first, batch, gene):
        self.job, self.study, self.costs = FitJob(study.options), study, (first, batch, gene)
        self.clock, self.genes = START_UP, []

    def __call__(self, tasks):
        first, batch, gene = self.costs
        self.clock += batch + first * (not self.genes)
        for task in tasks:
            self.clock += gene
            self.genes.append(task.gene)
            yield Outcome(task, False, b"")


@pytest.fixture(scope="module")
def many_genes():
    few = table("expression")
    values = np.random.default_rng(0).normal(size=(2000, few.shape[1]))
    genes = type(few)(values, columns=few.columns).rename(index="g{}".format)
    return Inputs(genes=genes, markers=FILES["markers"])


@pytest.mark.parametrize(
    ("streams", "first", "batch", "gene"),
    [(False, 10, 0, 0.01), (False, 0, 0, 12), (True, 10, 1, 0.02)],
)
def test_one_off_costs_count_once(many_genes, monkeypatch, streams, first, batch, gene):
    study = load_study(many_genes, Options())
    vars(study)["streams"] = streams
    pretending = Pretending(study, first, batch, gene)
    monkeypatch.setattr(pilot, "working_seconds", lambda: pretending.clock)
    timing = pilot.pilot(pretending, [*range(2000)])
    truth = START_UP + first + 4 * batch + 2000 * gene
    assert timing.once + timing.spread == pytest.approx(truth, rel=0.1)
    assert timing.once == pytest.approx(START_UP + first + batch + gene)
    assert pretending.clock < START_UP + pilot.PATIENT_SECONDS + batch + gene + 1
    assert timing.genes == len({*pretending.genes}) == len(pretending.genes) < 500


def test_skipped_genes_are_not_timed(file):
    genes = table("expression").iloc[:6].copy()
    genes.iloc[2:] = 1.0
    said = invoke("check", *words(**FILES | {"genes": file("genes.tsv", genes)})).stdout
    assert "4 skipped" in said
    assert "Timed: 2 genes.\nExpected, roughly" in said


def test_a_gene_without_end_gives_a_lower_bound(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_SECONDS", 0.2)
    monkeypatch.setattr(worker, "analyse", lambda _: [None for step in count() if step < 0])
    result = invoke("check", *words(**FILES, maf=0.2))
    assert result.returncode == 0
    for phrase in ("no gene finished", "Expected, at least", "Markers left out"):
        assert phrase in result.stdout
