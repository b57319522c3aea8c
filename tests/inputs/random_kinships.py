"""One kinship of the small study, in a form, an order and a company that a seed chooses."""

import gzip

import numpy as np
import pandas as pd
from helpers import saved
from small_study import SAMPLES

_FAMILIES = np.random.default_rng(0).permutation(30) // 3
# In sixteenths, which single precision holds exactly.
TRUE_KINSHIP = pd.DataFrame(
    (_FAMILIES[:, None] == _FAMILIES) * (1 + _FAMILIES % 3) / 16 + np.eye(30) / 2, SAMPLES, SAMPLES
)


def _cohort(kinship, random):
    ids = random.permutation([*kinship, *(f"other{j}" for j in range(random.integers(5)))])
    frame = kinship.reindex(index=ids, columns=ids, fill_value=0)
    return frame.mask(np.eye(len(ids), dtype=bool) & (frame == 0), 0.5)


def labelled(stem, random, kinship=TRUE_KINSHIP):
    rows, columns = [(True, True), (True, False), (False, True)][random.integers(3)]
    frame = _cohort(kinship, random)
    frame = frame[random.permutation(frame.columns)] if rows and columns else frame
    separator = random.choice([*"\t, "])
    return saved(frame, stem.with_suffix(".txt"), sep=separator, index=rows, header=columns)


def with_ids(stem, random, kinship=TRUE_KINSHIP):
    frame, kind = _cohort(kinship, random), random.choice([".rel", ".king", ".mibs", ".mine"])
    ids = pd.DataFrame({"#FID": "0", "IID": frame.index})
    saved(ids, stem.with_suffix(f"{kind}.id"), index=False, header=bool(random.integers(2)))
    is_square = random.integers(2)
    rows = [row[: None if is_square else j + 1] for j, row in enumerate(frame.to_numpy())]
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()
    binary = np.concatenate(rows).astype(random.choice(["<f4", "<f8"])).tobytes()
    ending, content = [("", text), (".gz", gzip.compress(text)), (".bin", binary)][
        random.integers(3)
    ]
    (path := stem.with_suffix(kind + ending)).write_bytes(content)
    return path


def gcta(stem, random, kinship=TRUE_KINSHIP):
    frame = _cohort(kinship, random)
    stem.with_suffix(".grm.id").write_text("".join(f"{name} {name}\n" for name in frame))
    pairs = [(j, k, frame.iat[j, k]) for j, k in np.transpose(np.tril_indices(len(frame)))]
    if random.integers(2):
        lines = "".join(f"{j}\t{k}\t{value}\n" for j, k, value in pairs if value)
        stem.with_suffix(".grm.sp").write_text(lines)
    else:
        lines = "".join(f"{j + 1}\t{k + 1}\t900\t{value}\n" for j, k, value in pairs)
        stem.with_suffix(".grm.gz").write_bytes(gzip.compress(lines.encode()))
    return stem


def pairs(stem, random, kinship=TRUE_KINSHIP):
    frame = _cohort(kinship, random)
    listed = np.ones(frame.shape, bool) if random.integers(2) else np.tril(frame > 0)
    rows = frame.where(listed).stack().dropna().rename_axis(["ID1", "ID2"])
    rows = rows.sample(frac=1, random_state=random).reset_index(name="Kinship")
    if has_header := bool(random.integers(2)):
        rows.insert(2, "N_SNP", 900)
    separator = random.choice([*"\t, "])
    return saved(rows, stem.with_suffix(".kin0"), sep=separator, index=False, header=has_header)


KINSHIP_WRITERS = (labelled, with_ids, gcta, pairs)
