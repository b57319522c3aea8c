"""The job of `hetqtl replicate`."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.downstream.job import Downstream, concluded, table_writer
from hetqtl.downstream.replication.counterparts import Counterpart, counterparts
from hetqtl.downstream.replication.pairs import GenePairs, Pair, tested
from hetqtl.downstream.replication.tables import replication_rows, summary_rows
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.folder import REPLICATION
from hetqtl.run.identity import fingerprint
from hetqtl.run.info import RunInfo
from hetqtl.run.records import Record, Task
from hetqtl.run.replay import inputs_of, verified
from hetqtl.run.resources import GENE_SECONDS
from hetqtl.settings import Inputs

# What a further pair adds to a gene's time, as a share of it.
PAIR_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class ReplicateJob(Downstream):
    """`claims` is as `claims.py` makes it, with each gene's ID in this run as `own_gene`."""

    claims: pd.DataFrame
    source: RunInfo | None  # None for a list
    own: pd.DataFrame  # this run's `standing_loci`
    notes: list[str]
    by_gene: dict[str, GenePairs] = field(default_factory=dict)  # once the job is loaded
    outputs = REPLICATION
    verb = "Replicating in"

    def fingerprints(self, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
        frames = {"loci": self.claims, "the run's effects": self.own.astype(str)}
        found = {name: fingerprint(frame, name, shared) for name, frame in frames.items()}
        return super().fingerprints(inputs, shared) | found

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple["ReplicateJob", Study]:
        study = super().loaded(inputs, shared)[1]
        study.log.notes += self.notes
        loci = self._matched(study, shared)
        claimed = loci[loci["is_claimed"]].reset_index(drop=True)
        if (claimed["number"] < 0).all():
            raise InputError(
                f"None of the loci can be tested. For {claimed['term'][0]!r}, "
                f"{claimed['message'][0]}. The run's markers are named like "
                f"{examples(study.genotypes.sites.name, 3)}."
            )
        study.log.sample_tables["claims"] = {name: claimed[name].tolist() for name in claimed}
        by_gene = self._pairs(study, loci, claimed)
        if study.relatedness:  # whose genes may each need any chromosome left out
            study.relatedness.keeps_all = any(
                not start <= min(each.numbers) <= max(each.numbers) < stop
                or not self.options.cis_window
                for name, (start, stop) in zip(study.genes, study.windows, strict=True)
                if (each := by_gene.get(name))
            )
        return replace(self, by_gene=by_gene, claims=loci[:0], own=self.own[:0]), study

    def _matched(self, study: Study, shared: SharedWork) -> pd.DataFrame:
        """The claims with their counterparts, and their statuses so far."""
        has_gene = self.claims["own_gene"] != ""
        names = ["marker", "chrom", "pos", "effect_allele", "other_allele"]
        keys = self.claims[has_gene].groupby(names, dropna=False, sort=False).ngroup()
        distinct = self.claims[has_gene][~keys.duplicated()]

        def packed() -> dict[str, Any]:
            text = json.dumps(counterparts(distinct, study, lambda: self._source_study(study)))
            return {"text": np.frombuffer(text.encode(), np.uint8)}

        found = json.loads(shared.arrays("counterparts", packed)["text"].tobytes())
        found.append(Counterpart(message="the run has no such gene"))
        places = keys.map({key: j for j, key in enumerate(keys.drop_duplicates())})
        places = places.reindex(self.claims.index, fill_value=-1)
        frame = pd.DataFrame(found, columns=Counterpart._fields).iloc[places]
        loci = self.claims.join(frame.set_axis(self.claims.index))
        is_found, sites = loci["number"] >= 0, study.reader.order[loci["number"]]
        loci["matched_term"] = np.where(is_found, study.genotypes.sites.name[sites], "")
        loci["status"] = np.select([~is_found, loci["is_proxy"]], ["absent", "proxy"], "ok")
        # Effects of the environment compare only if they are of the same levels.
        labels = {*study.environment.labels} if study.environment else set()
        named = {*loci["environment"][loci["component"] == "gxe"]} - {""}
        if labels and (not named <= labels or (self.source and named != labels)):
            is_gxe = (loci["component"] == "gxe") & is_found
            loci.loc[is_gxe, ["sign", "message"]] = 0.0, "the run's environment has other levels"
        return loci

    def _source_study(self, study: Study) -> Study | None:
        if self.source is None:
            return None
        options = replace(self.source.options, hidden_factors=None, variance_covariates=None)
        try:
            verified(self.source, inputs := inputs_of(self.source, None), SharedWork())
            return load_study(replace(inputs, kinship=None, gene=self.claims["gene"][0]), options)
        except InputError as error:
            cause = str(error).partition(" If the run's")[0]
            study.log.notes.append(f"The source's genotypes cannot give proxies. {cause}")
            return None

    def _pairs(
        self, study: Study, loci: pd.DataFrame, claimed: pd.DataFrame
    ) -> dict[str, GenePairs]:
        names = pd.Index(study.genotypes.sites.name[study.reader.order])
        own = self.own.assign(number=names.get_indexer(self.own["marker"]))
        if (own["number"] < 0).any():
            absent = examples(own["term"][own["number"] < 0])
            raise InputError(f"The run's locus {absent} is not among its markers. Fit it again.")
        ours = _by_gene(own, "gene")
        theirs = _by_gene(loci[(loci["number"] >= 0) & (self.source is not None)], "own_gene")
        fitted = {
            (r.gene, r.component, r.term, r.environment): (r.estimate, r.se, r.p_nominal)
            for r in own.fillna({"environment": ""}).dropna(subset="p_nominal").itertuples()
        }
        found: dict[str, GenePairs] = {}
        for r in claimed[claimed["number"] >= 0].itertuples():
            if (gene := r.own_gene) not in found:
                found[gene] = GenePairs(
                    [], theirs[gene], ours[gene], self.stored.outliers.get(gene, [])
                )
            # The run has fitted a locus of its own, unless the source has others to go beside it.
            is_own = {*theirs[gene].get(r.component, [])} <= {*ours[gene].get(r.component, [])}
            term = r.matched_term + r.term.removeprefix(r.marker)
            known = fitted.get((gene, r.component, term, r.environment)) if is_own else None
            found[gene].pairs.append(Pair(r.Index, r.component, r.number, r.environment, known))
        return found

    def stage(self, study: Study, genes: Indices, also: Indices | None) -> None:
        each = (self.by_gene.get(study.genes[gene]) for gene in genes)
        numbers = indices([j for pairs in each if pairs for j in pairs.numbers])
        study.stage(indices(), study.designs.needed_for(numbers))

    def share(self, study: Study) -> None:
        study.share_kinship()

    def seconds(self, study: Study) -> Floats:
        counts = [len(self.by_gene[g].pairs) if g in self.by_gene else 0 for g in study.genes]
        return GENE_SECONDS * (1 + PAIR_SHARE * np.array(counts))

    def record(self, study: Study, task: Task) -> Record:
        if (claims := self.by_gene.get(study.genes[task.gene])) is None:
            return Record([])
        return Record([("pairs", tested(study, task.gene, claims))])

    @staticmethod
    def finish(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
        loci = pd.DataFrame(checkpoint.manifest.sample_tables["claims"])
        found, why = np.full((4, len(loci)), np.nan), np.full(len(loci), "", object)
        for number in range(len(genes)):
            if own := dict(next(checkpoint.records(number, ["pairs"])).tables).get("pairs"):
                found[:3, own["row"]] = own["value"], own["error"], own["p_value"]
                found[3, own["row"]], why[own["row"]] = own["n"], own["why"]
        loci[["value", "error", "p_value", "own_n"]] = found.T
        ends = pd.DataFrame(genes).set_index("gene").reindex(loci["own_gene"]).set_axis(loci.index)
        is_untested = (loci["status"] != "absent") & loci["p_value"].isna()
        loci["status"] = loci["status"].mask(is_untested, ends["status"].replace("ok", "skipped"))
        loci["message"] = loci["message"].mask(is_untested, ends["message"] + why)
        with table_writer(checkpoint, "replication") as add:
            add(rows := replication_rows(loci))
        with table_writer(checkpoint, "replication_summary") as add:
            for row in summary_rows(rows):
                add({name: [value] for name, value in row.items()})
        counts = Counter[str](rows["status"])
        unsigned = int(
            np.sum((loci["sign"] == 0) & loci["p_value"].notna() & loci["estimate"].notna())
        )
        warnings = [
            f"the direction of {counted(unsigned, 'locus', 'loci')} cannot be compared, so only "
            "the p-value counts; see 'message'."
        ] * bool(unsigned)
        statuses = ("ok", "proxy", "absent", "skipped", "failed")
        return concluded(info, genes, {f"loci_{s}": counts[s] for s in statuses}, warnings)


def _by_gene(loci: pd.DataFrame, gene: str) -> dict[str, dict[str, list[int]]]:
    found: dict[str, dict[str, list[int]]] = defaultdict(dict)
    for name, component, number in loci[[gene, "component", "number"]].itertuples(index=False):
        found[name].setdefault(component, []).append(number)
    return found
