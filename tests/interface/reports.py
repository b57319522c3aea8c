"""What the report's tests share: writing a page, reading its data, and a run of planted tables."""

import base64
import json
import re
import shutil
import zlib

import pandas as pd
from helpers import invoke, saved, words

from hetqtl import load_run

# Chromosome, lead's position and genes. Bins are 40 kb wide, so the first two are neighbours, and
# the next three are two peaks with a valley between them.
PILES = [("14", 449_639, 40), ("14", 486_861, 35)]
PILES += [("2", 210_000, 30), ("2", 250_000, 12), ("2", 290_000, 28)]
PILES += [(str(chrom), 610_000, 10 + chrom) for chrom in (1, 3, *range(5, 14))]
# Leads of one gene each. Their IDs hold separators, or look like a position that is not theirs.
LONE = {"near": ("4", 452_000), "4:100": ("5", 70_000), "6:90000:A,T": ("6", 90_000)}
LONE |= {"rs1;rs2": ("7", 50_000), "weak": ("8", 100_000)}


def report(folder, *options, plots=2):
    result = invoke("report", folder, *options, *words(plots=plots))
    assert (result.returncode, "Drawing failed" in result.stderr) == (0, False), result.stderr
    return (folder / "report.html").read_text()


def carried(text, name):
    return json.loads(re.search(f'id="{name}" type="application/json">(.*?)</script>', text)[1])


def carried_table(text, name):
    packed = base64.b64decode(carried(text, "data")[0])
    return pd.DataFrame(json.loads(zlib.decompress(packed))[name])


def planted_run(folder, like):
    """A cross of 16 chromosomes, whose tables are written here in the format of the run `like`.

    Each locus has a proxy, and a set of its lead and two markers beside it.
    """
    leads = [(f"m{chrom}_{pos}", chrom, pos) for chrom, pos, count in PILES for _ in range(count)]
    leads += [(name, *place) for name, place in LONE.items()]
    loci = pd.DataFrame(leads, columns=["term", "chrom", "pos"])
    names = [f"ENSG{number:011}.{number % 12 + 1}" for number in range(len(loci))]
    q = [0.5 if term == "weak" else 1e-5 * (k + 1) for k, term in enumerate(loci["term"])]
    loci = loci.assign(gene=names, q_locus=q, q_gene=q, proxies="twin_" + loci["chrom"])
    loci = loci.assign(interval_start=loci["pos"] - 5000, interval_end=loci["pos"] + 5000)
    # The first gene has a locus in both bins of the top hotspot.
    loci = pd.concat([loci, loci.iloc[[40]].assign(gene=names[0])], ignore_index=True)
    loci = loci.assign(component="mean", estimate=-0.123, se=0.0456, neg_log10_p=9.0)
    sets = pd.concat(
        loci.assign(locus=loci["term"], probability=pip).assign(
            term=loci["term"] + ending, pos=loci["pos"] + shift
        )
        for ending, shift, pip in (("", 0, 0.6), ("_left", -900, 0.25), ("_right", 700, 0.125))
    )
    sites = [1000 * (k + 1) for k in range(len(names))]
    genes = pd.DataFrame({"gene": names, "q_mean": q, "p_mean": q, "start_site": sites})
    genes = genes.assign(status="ok", chrom="16", n_samples=200, p_variance=0.5, q_variance=0.9)
    shutil.copytree(like.path, folder)
    for name, rows in {"genes": genes, "coefficients": loci, "credible_sets": sets}.items():
        saved(rows.reindex(columns=[*getattr(like, name)]), folder / f"{name}.tsv", index=False)
    info = json.loads((folder / "run.json").read_text())
    ends = {str(chrom): 750_000 for chrom in range(1, 17)}
    (folder / "run.json").write_text(
        json.dumps(info | {"chromosome_ends": ends, "n_markers": 3000})
    )
    return load_run(folder)
