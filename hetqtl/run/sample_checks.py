"""The table `sample_checks`: what each gene stores for it, and what the merge makes of that."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.errors import counted, examples
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.association.mixups import Verdicts, find_mixups
from hetqtl.inference.association.sample_profile import Profile, profile_of
from hetqtl.io.results.proposals import KEPT, MAP
from hetqtl.io.results.schema import Columns, SampleCheckRows
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.info import Manifest
from hetqtl.run.records import Record

PROFILE = "profile"  # its name among a record's tables
# A gene stores its profile if it has such a p-value and signal. It is used if its q-value is as
# small, since loci that were selected from noise would vouch for any label.
LEVEL, WEAKEST_SIGNAL = 0.05, 0.02
# The merge reads so many of the strongest profiles, and chooses among them.
MOST_PROFILES = 1000
FLAGGED = ("mismatch", "duplicate")


def with_profile(record: Record, study: Study, tests: GeneTests) -> Record:
    """Add a gene's profile to its record, unless the gene is too weak or the run is a control."""
    options, design = study.options, tests.gene.design
    is_control = options.shuffle is not None or options.decoy is not None
    if is_control or tests.p_mean > LEVEL or not len(tests.loci.terms):
        return record
    markers = np.unique(
        design.markers.number[design.markers.site[design.columns[tests.loci.terms]]]
    )
    found = profile_of(tests.gene, study.reader.read(markers, study.individuals), study.own)
    if found is None or found.signal < WEAKEST_SIGNAL:
        return record
    observed, predicted = (each.clip(-1e4, 1e4).astype(np.float16) for each in found[:2])
    tables = [*record.tables, (PROFILE, {"observed": observed, "predicted": predicted})]
    return replace(record, tables=tables, nulls=record.nulls | {"signal": found.signal})


@dataclass(frozen=True)
class SampleChecks:
    """The verdict on each of a run's samples."""

    manifest: Manifest
    verdicts: Verdicts
    copy_of: dict[int, str]  # for each duplicate sample, the ID of what it duplicates
    is_surplus: Flags  # whether its expression is a copy, and not known to be the original
    twins: list[list[int]]  # the individuals with the same genotypes whom nothing speaks against

    @classmethod
    def of(cls, checkpoint: Checkpoint, signals: Floats, q_mean: Floats) -> "SampleChecks":
        """Judge the samples, given each gene's signal, which is zero if it has no profile."""
        manifest, order = checkpoint.manifest, np.argsort(-signals, kind="stable")
        profiles = []
        for gene in order[(signals[order] > 0) & (q_mean[order] <= LEVEL)][:MOST_PROFILES]:
            stored = dict(next(checkpoint.records(gene, [PROFILE])).tables)[PROFILE]
            profiles.append(Profile(stored["observed"], stored["predicted"], signals[gene]))
        with threadpool_limits(1):  # so that the sums are the same on every machine
            verdicts = find_mixups(profiles, own := indices(manifest.own))
        copy_of, twins = _copied_genotypes(manifest, verdicts, own)
        is_surplus = np.zeros(len(own), bool)
        for group in manifest.copies.get("expression", []):
            copy_of |= {each: manifest.samples[group[each == group[0]]] for each in group}
            evidence = np.where(verdicts.is_mismatched[group], np.nan, verdicts.evidence[group])
            is_surplus[group] = True
            if not np.isnan(evidence).all():
                is_surplus[group[np.nanargmin(evidence)]] = False
        return cls(manifest, verdicts, copy_of, is_surplus, twins)

    @property
    def statuses(self) -> list[str]:
        plain = np.where(np.isnan(self.verdicts.evidence), "untested", "ok")
        found = np.where(self.verdicts.is_mismatched, "mismatch", plain).tolist()
        return ["duplicate" if j in self.copy_of else each for j, each in enumerate(found)]

    def columns(self) -> Columns:
        names = [*self.manifest.individuals, None]
        rows = SampleCheckRows(
            sample=self.manifest.samples,
            status=self.statuses,
            evidence=self.verdicts.evidence.round(1) + 0.0,
            best_match=[self.copy_of.get(j, names[k]) for j, k in enumerate(self.verdicts.match)],
        )
        return rows.columns()

    def summary(self) -> dict[str, int]:
        statuses = self.statuses
        counts = {f"samples_{name}": statuses.count(name) for name in ("ok", *FLAGGED, "untested")}
        return counts | {"sample_check_genes": self.verdicts.n_genes}

    def proposals(self) -> tuple[dict[str, str | None], list[str]] | None:
        """Each sample's individual or None, and the samples that need no new label; if any does."""
        samples, (_, is_mismatched, match, _) = self.manifest.samples, self.verdicts
        if (is_kept := ~is_mismatched & ~self.is_surplus).all():
            return None
        found = np.where(self.is_surplus, -1, np.where(is_mismatched, match, self.manifest.own))
        names = [*self.manifest.individuals, None]
        pairs = {sample: names[each] for sample, each in zip(samples, found, strict=True)}
        return pairs, [samples[j] for j in np.flatnonzero(is_kept)]

    def warnings(self) -> list[str]:
        found, manifest = [], self.manifest
        verdicts, statuses = self.verdicts, np.array(self.statuses)
        if flagged := np.array(manifest.samples)[np.isin(statuses, FLAGGED)].tolist():
            is_named = (statuses == "mismatch") & (verdicts.match >= 0)
            counts = {
                "with another individual's genotypes": is_named.sum(),
                "with no clear match": np.sum(statuses == "mismatch") - is_named.sum(),
                "with duplicate genotypes or expression": len(self.copy_of),
            }
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
            found.append(
                f"{len(flagged):,} of {len(statuses):,} samples may be mixed up "
                f"({examples(flagged, 3)}): {kinds}. Mix-ups hide eQTLs and make false "
                "vQTLs. See the table sample_checks. Then fit again in another --out, with "
                f"--sample-map {MAP} to relabel them or --samples {KEPT} to leave them out; both "
                "files are beside the results."
            )
        if self.twins and manifest.inputs.get("kinship") is None:
            one, other = (manifest.individuals[each] for each in self.twins[0][:2])
            found.append(
                f"{counted(len(self.twins), 'set')} of individuals, such as {one!r} and {other!r}, "
                "have the same calls. If they are twins, siblings or one line, add --kinship auto. "
                "If they are one donor, give their samples one genotype ID in --sample-map."
            )
        return found


def _copied_genotypes(
    manifest: Manifest, verdicts: Verdicts, own: Indices
) -> tuple[dict[int, str], list[list[int]]]:
    """Part the groups with the same genotypes into duplicates, given by sample, and twins.

    Twins have as many samples that fit their genotypes as there are samples with their labels.
    """
    fitted = np.where(verdicts.is_mismatched, verdicts.match, own)
    copy_of, twins = dict[int, str](), []
    for group in manifest.copies.get("genotypes", []):
        labelled = np.flatnonzero(np.isin(own, group)).tolist()
        if np.isin(fitted, group).sum() < len(labelled):
            copy_of |= {j: manifest.individuals[group[int(own[j] == group[0])]] for j in labelled}
        elif len({*own[labelled]}) > 1:
            twins.append(group)
    return copy_of, twins
