"""The job of `hetqtl combine`."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.downstream.combination.alignment import align
from hetqtl.downstream.combination.contexts import Context, Named, load_contexts
from hetqtl.downstream.combination.donors import number_donors
from hetqtl.downstream.combination.gene import Asking, Component, analysed
from hetqtl.downstream.combination.in_context import InContext
from hetqtl.downstream.combination.tables import write_tables
from hetqtl.downstream.job import Downstream, as_record
from hetqtl.errors import InputError, SkipGene
from hetqtl.grants import MB, PROCESS_BYTES, available_memory
from hetqtl.inference.association.mean_variance import REFERENCE_ALPHA
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.results.schema import Columns
from hetqtl.io.shard_cache.store import SharedWork, short_digest
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.study import Study
from hetqtl.run.folder import COMBINATION
from hetqtl.run.identity import fingerprint, input_files
from hetqtl.run.job import Job
from hetqtl.run.records import Record, Task
from hetqtl.run.replay import verified
from hetqtl.run.resources import BYTES_PER_MARKER, gene_seconds
from hetqtl.run.worker import attempt
from hetqtl.settings import Inputs

# A worker stays within this, or what the machine has, by keeping the prepared markers of only the
# first contexts. Those of the others are then prepared again for each round of scans.
MOST_BYTES = 3600 * MB
# Measured: what the scans take beside those, and a prepared genotype without and with dominance.
WORKING_BYTES, BYTES_PER_KEPT, BYTES_PER_DOMINANT = 600 * MB, 15, 45
# So many genes then go through their rounds together, if their scans have at most so many cells.
MOST_GENES, MOST_CELLS = 16, 4_000_000
# mashr wants at least this many pairs that were drawn at random. A gene gives no more than so many.
RANDOM_PAIRS, MOST_RANDOM = 20_000, 20


@dataclass(frozen=True, eq=False)
class CombineJob(Job):
    """The driver's study is a frame for the `contexts`: all their genes, with no expression."""

    runs: list[Named]
    genes: list[str]  # those to combine
    draws: int  # each gene's random markers
    contexts: list[Context] = field(default_factory=list)  # these three once the job is loaded
    sites: Sites | None = None
    room: int = 0  # the bytes for prepared markers
    outputs = COMBINATION
    part_name, verb, surveys, outlined = "genes", "Combining", False, ("genes",)
    outline = staticmethod(Downstream.outline)
    finish = staticmethod(write_tables)

    def further_inputs(self) -> list[Path]:
        return [file for run in self.runs for file in input_files(run.inputs)]

    def fingerprints(self, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
        found = {"the contexts": repr([run.name for run in self.runs])}
        for name, info, own, *tables in self.runs:
            try:
                files = verified(info, own, shared)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            results = [fingerprint(table, name, shared) for table in tables]
            found[f"the run {name}"] = short_digest(repr([files, info.identity.options, results]))
        return found | {"gene": short_digest(repr(self.genes))}

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple[Job, Study]:
        contexts, log = load_contexts(self.runs), LoadLog(dropped={"markers": {}})
        (sites, sources), genes = align(contexts, log), self.genes
        number_donors(sources, log)
        log.sample_tables["contexts"] = {
            "context": [each.name for each in contexts],
            "n_samples": [len(each.study.samples) for each in contexts],
        }
        homes = [next(c for c in contexts if gene in c.numbers) for gene in genes]
        windows = [c.study.window(c.numbers[gene]) for c, gene in zip(homes, genes, strict=True)]
        frame = replace(
            contexts[0].study,
            genes=genes,
            samples=[""] * _donors(contexts),
            windows=indices(windows),
            readable=np.ones(len(genes), bool),
            groups={},
            gene_conditions=[],
            relatedness=None,
            may_stream=False,
            log=log,
        )
        markers = sum({id(c.study.genotypes.sites): len(c.markers) for c in contexts}.values())
        room = min(MOST_BYTES, available_memory()) - PROCESS_BYTES - BYTES_PER_MARKER * markers
        return replace(
            self, runs=[], contexts=contexts, sites=sites, room=room - WORKING_BYTES
        ), frame

    def further_bytes(self, study: Study) -> int:
        widest = [study.genes[study.window_sizes.argmax()]]
        return max(min(sum(_bytes(each, widest) for each in self.contexts), self.room), 0)

    def stage(self, study: Study, genes: Indices, also: Indices | None) -> None:
        names, needed = [study.genes[gene] for gene in genes], dict[int, Any]()
        for each in self.contexts:
            own = each.study.needed(indices([each.numbers[g] for g in names if g in each.numbers]))
            needed[id(each.study.genotypes)] = own | needed.get(id(each.study.genotypes), False)
        for each in self.contexts:
            if (own := needed.pop(id(each.study.genotypes), None)) is not None:
                each.study.genotypes.stage(each.study.reader.order[own])

    def share(self, study: Study) -> None:
        for each in self.contexts:
            each.study.share_kinship()

    def make_portable(self, study: Study) -> None:
        for each in self.contexts:
            each.study.genotypes.make_portable()
            each.stored.load()

    def parts(self, study: Study) -> Indices:
        return np.ones(len(study.genes), np.intp)

    def seconds(self, study: Study) -> Floats:
        return gene_seconds(study) * len(self.contexts) / 2

    def work(self, study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
        widest = max(int(study.window_sizes[[task.gene for task in tasks]].max()), 1)
        most = int(np.clip(MOST_CELLS // (widest * len(self.contexts)), 1, MOST_GENES))
        names = (study.genes[task.gene] for task in tasks)
        for first in names:
            fits = sum(_bytes(each, [first]) for each in self.contexts) <= self.room
            group = [first, *islice(names, 0 if fits else most - 1)]
            yield from map(as_record, self._together(group))

    def _together(self, names: list[str]) -> list[Record | Exception]:
        """Take some genes through their rounds, in each of which every context is visited once."""
        skips: dict[str, dict[int, SkipGene]] = {name: {} for name in names}
        running = {name: self._gene(name, skips[name]) for name in names}
        asked: dict[str, Any] = {name: next(each) for name, each in running.items()}
        held: dict[tuple[int, str], InContext] = {}
        ended: dict[str, Record | Exception] = {}
        while asked:
            answers, room = {name: dict[int, Any]() for name in asked}, self.room
            for number, context in enumerate(self.contexts):
                own = [n for n in asked if n in context.numbers and number not in skips[n]]
                for name in own:
                    found = attempt(partial(self._answer, held, (number, name)), asked[name])
                    if isinstance(found, SkipGene):
                        skips[name][number] = found
                    elif isinstance(found, Exception):
                        ended[name] = found
                    elif found is not None:
                        answers[name][number] = found
                if (room := room - _bytes(context, names)) < 0:
                    held = {key: each for key, each in held.items() if key[0] != number}
                    context.forget()
            sent = {n: attempt(running[n].send, answers[n]) for n in asked if n not in ended}
            asked = {name: each for name, each in sent.items() if not isinstance(each, Exception)}
            for name in sent.keys() - asked.keys():
                end: Any = sent[name]
                ended[name] = end.value if isinstance(end, StopIteration) else end
        return [ended[name] for name in names]

    @cached_property
    def _n_donors(self) -> int:
        return _donors(self.contexts)

    def _answer(
        self, held: dict[tuple[int, str], InContext], key: tuple[int, str], ask: Any
    ) -> Any:
        if key not in held:
            held[key] = InContext(self.contexts[key[0]], key[1], self._n_donors)
        return ask(held[key])

    def _gene(self, name: str, skips: dict[int, SkipGene]) -> Asking[Record]:
        count, random = len(self.contexts), np.random.default_rng(zlib.crc32(name.encode()))
        if (mean := (yield from analysed("mean", count, (), random.random(self.draws)))) is None:
            raise next(iter(skips.values()), SkipGene("no marker is left after filtering"))
        loci = [each.marker for each in mean.loci if mean.p <= REFERENCE_ALPHA]
        variance = yield from analysed("variance", count, loci, np.empty(0))
        own = np.array([each.p_values.get(name, [np.nan] * 2) for each in self.contexts]).T
        message = "; ".join(f"not in {self.contexts[k].name}: {why}" for k, why in skips.items())
        tables = [("genes", {"status": ["ok"], "message": [message]})]
        for component, found, p in zip(("mean", "variance"), (mean, variance), own, strict=True):
            tables += self._tables(component, found, p) if found else []
        return Record(tables)

    def _tables(self, component: str, found: Component, own: Floats) -> list[tuple[str, Columns]]:
        """`own` are the p-values of the runs' own tests."""
        assert self.sites is not None
        tests = np.append(found.tests, -np.log(np.maximum(own, 1e-300)) + 0 * found.tests[2:])
        tables: list[tuple[str, Columns]] = [
            (component, {"tests": tests, "log_bfs": found.log_bfs})
        ]
        for marker, members, chances, reach, effects, p_differs in found.loci:
            site, inside = self.sites.take(indices([marker])), self.sites.take(members)
            units = effects.spreads / effects.errors / effects.steps
            locus: Columns = {"term": [*site.name], "effect_allele": [*site.effect_allele]}
            locus |= {"reach": [reach], "p_differs": [p_differs], "sensitivities": units}
            locus |= {"values": effects.values, "errors": effects.errors}
            tables.append(
                (
                    f"{component} locus",
                    locus | {"correlation": effects.correlation.ravel().astype(np.float16)},
                )
            )
            rows = {"term": [*inside.name], "chrom": [*inside.chrom], "pos": inside.pos}
            tables.append((f"{component} set", rows | {"probability": chances}))
        if len(found.random):
            terms = self.sites.name[found.random[:, 0].astype(np.intp)]
            tables.append(("random", {"term": [*terms], "values": found.random[:, 1:].ravel()}))
        return tables


def _donors(contexts: list[Context]) -> int:
    return 1 + max(int(each.donors.max()) for each in contexts)


def _bytes(context: Context, names: list[str]) -> int:
    """What it holds for these genes."""
    study, own = context.study, [context.numbers[g] for g in names if g in context.numbers]
    ranges = {span for gene in own for span in study.designs.ranges(study.window(gene))}
    each = BYTES_PER_DOMINANT if study.options.dominance else BYTES_PER_KEPT
    # With relatives, a marker is also kept rotated, and there are a few square matrices.
    related = study.relatedness is not None
    count = sum(stop - start for start, stop in ranges)
    return len(study.samples) * (count * (each + 4 * related) + 12 * len(study.samples) * related)
