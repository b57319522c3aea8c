"""A simulated cross with two autosomes and an X, as tables and as R/qtl's csv."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

PER_CHROMOSOME = 20
MAP = pd.DataFrame(
    {
        "chr": np.repeat([*"12X"], PER_CHROMOSOME),
        "pos": np.tile(np.arange(PER_CHROMOSOME), 3) * 4.5,
    },
    pd.Index([f"c{c}m{j}" for c in "12X" for j in range(PER_CHROMOSOME)], name="marker"),
)
ON_X = MAP.index[MAP["chr"] == "X"]


@dataclass
class Cross:
    copies: pd.DataFrame  # (individuals, markers): of allele B, with males' X as homozygous
    male: np.ndarray
    pgm: np.ndarray

    @classmethod
    def of(cls, seed, n=200, kind="f2", directions=(0, 1)):
        random = np.random.default_rng(seed)
        switches = random.uniform(size=(2, n, 3, PER_CHROMOSOME)) < 0.045
        switches[..., 0] = random.uniform(size=(2, n, 3)) < 0.5
        mother, father = switches.cumsum(axis=-1) % 2
        male, pgm = np.arange(n) % 2 == 1, np.resize(np.repeat(directions, 2), n) * (kind == "f2")
        father *= kind == "f2"
        father[:, 2] = np.where(male[:, None], mother[:, 2], pgm[:, None])
        ids = pd.Index([f"i{j:04}" for j in range(n)], name="id")
        return cls(pd.DataFrame((mother + father).reshape(n, -1), ids, MAP.index), male, pgm)

    @property
    def design(self):
        return self.frame(sex=np.where(self.male, "male", "female"), pgm=self.pgm)

    def frame(self, **columns):
        return pd.DataFrame(columns, self.copies.index)

    def traits(self, values):
        return pd.DataFrame(np.array(values).T, self.copies.index).add_prefix("t")

    def calls(self, codes="AHB"):
        return self.copies.map(lambda count: "-" if count != count else codes[int(count)])

    def csv(self, path, phenotypes):
        above = MAP.T.reindex(columns=["id", *phenotypes, *MAP.index])
        body = phenotypes.join(self.calls()).reset_index()
        text = body.to_csv(index=False, header=False, na_rep="-")
        path.write_text(above.to_csv(index=False) + text)
        return path
