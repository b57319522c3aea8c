"""Which samples stay in a study, and why the others leave it."""

from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

from hetqtl.errors import InputError, counted, examples
from hetqtl.io.tables import read_id_list
from hetqtl.prepare.transform import FEWEST_SAMPLES


@dataclass
class Roster:
    """The samples that are still in the study, and how many were `lost` for each reason."""

    samples: list[str]
    lost: dict[str, int] = field(default_factory=dict)

    def keep(self, allowed: Container[str], reason: str) -> None:
        """Keep only the `allowed` samples, and count the others as lost for this `reason`."""
        kept = [sample for sample in self.samples if sample in allowed]
        self.lost[reason] = self.lost.get(reason, 0) + len(self.samples) - len(kept)
        self.samples = kept

    def enough(self, files: str) -> list[str]:
        """The samples, unless they are too few. `files` names the inputs in the message."""
        if len(self.samples) < FEWEST_SAMPLES:
            reasons = "".join(f"; {count} {reason}" for reason, count in self.lost.items() if count)
            raise InputError(
                f"Only {counted(len(self.samples), 'sample is', 'samples are')} usable, and "
                f"{FEWEST_SAMPLES} are needed{reasons}. Check the sample IDs of {files}."
            )
        return self.samples


def listed_samples(path: Path, samples: list[str]) -> set[str]:
    """Those of `samples` that the file of --samples lists. There must be some.

    A line with PLINK's `FID IID` pair matches as it is, as FID_IID, or by its IID.
    """
    lines = read_id_list(path)
    known = set(samples)
    readings = ((line, "_".join(line.split()), line.split()[-1]) for line in lines)
    listed = {next(filter(known.__contains__, each), "") for each in readings}
    if not listed & known:
        raise InputError(
            f"{path}: lists {examples(lines)}, but the samples are {examples(samples)}."
        )
    return listed & known
