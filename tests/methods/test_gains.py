"""In a setting like its paper's, each family finds more than the lasso of release 0.6.0."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within, invoke, python, saved, words

from hetqtl import load_run
from hetqtl.simulation import designs
from hetqtl.simulation.cross import Cross


def epistatic_cross(random):
    """Each returns the traits, the markers, and for each trait which markers tag which locus."""
    mice = Cross.drawn(random)
    x, traits = (
        mice.genotypes[:, mice.observed],
        [mice.trait(random, "epistatic", 4) for _ in range(40)],
    )
    tags = [
        np.corrcoef(x.T, mice.genotypes[:, loci].T)[:-10, -10:] ** 2 > 0.5 for _, loci, _ in traits
    ]
    return [y for y, _, _ in traits], x, tags


def skewed_noise(random):
    data = designs.composite(random)
    ys = 0.1 * data.x @ data.mean + random.lognormal(size=(400, len(data.x)))
    return ys, data.x, [np.eye(len(data.mean), dtype=bool)[:, data.mean != 0]] * len(ys)


def extremes(random):
    x = random.standard_normal((500, 800))
    causal = [random.choice(800, 10, replace=False) for _ in range(60)]
    ys = np.array([0.25 * x[:, each].sum(axis=1) + random.standard_normal(500) for each in causal])
    low, high = np.quantile(ys, [0.2, 0.8], axis=1, keepdims=True)
    ys[(ys > low) & (ys < high)] = np.nan
    return ys, x, [np.eye(800, dtype=bool)[:, each] for each in causal]


def true_and_false(loci, tags):
    found = [
        tags[int(gene[1:])][terms.str[1:].astype(int)]
        for gene, terms in loci.groupby("gene")["term"]
    ]
    return sum(each.any(axis=0).sum() for each in found), sum(
        (~each.any(axis=1)).sum() for each in found
    )


@pytest.mark.verify
@pytest.mark.parametrize("release", ["0.6.0"], indirect=True)
def test_each_family_passes_a_fifth_more_true_loci(release, tmp_path):
    """One test, because the release compiles its kernels afresh. Its loci pass by their gene."""
    for method, setting in (
        ("mgap", epistatic_cross),
        ("wcqr", skewed_noise),
        ("eps-lasso", extremes),
    ):
        ys, x, tags = setting(np.random.default_rng(0))
        frames = pd.DataFrame(ys).T.add_prefix("g"), pd.DataFrame(x).add_prefix("m")
        genes, markers = (
            saved(frame.rename(index="s{}".format).rename_axis("sample"), tmp_path / f"{name}.tsv")
            for frame, name in zip(frames, ("genes", "markers"), strict=True)
        )
        given = words(genes=genes, markers=markers, jobs=1, overwrite=True)
        python(release, "-m", "hetqtl", "fit", *given, "--method", "lasso", "--out", tmp_path / "a")
        assert invoke("fit", *given, "--method", method, "--out", tmp_path / "b").returncode == 0
        then = true_and_false(load_run(tmp_path / "a").coefficients.query("q_gene < 0.05"), tags)[0]
        true, false = true_and_false(
            load_run(tmp_path / "b").coefficients.query("q_locus < 0.05"), tags
        )
        assert_within(f"{method}'s {true} true loci over the lasso's {then}", true / then, 1.2)
        assert_within(f"{method}'s share of false loci", false / (true + false), high=0.065)
