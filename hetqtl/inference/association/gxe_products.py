"""Markers' products with the environment, prepared once in each block for all the genes near it.

They are in all of the study's samples and know nothing of a gene's noise, so genes can share their
null. A gene's own statistic is made in `gxe_scan`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats, Indices, Singles
from hetqtl.inference.model.score_model import NOTHING_LEFT
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.null import Null
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.options import Options
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.block import AdjustedBlock, MarkerBlock
from hetqtl.prepare.markers.design import Design, Sharing, WindowPredictors
from hetqtl.prepare.markers.observed import Observed
from hetqtl.prepare.markers.predictors import Predictors, cached_slices, residuals
from hetqtl.prepare.ranks import untied_scores
from hetqtl.solvers.markers import centre, standardise
from hetqtl.solvers.simd import aligned_empty

# The power of `Scatter.within_strata` by which a permutation's variance is divided. A gene's fitted
# weights leave less of that ratio than a permutation has, so all of it would flatter the gene.
WITHIN_STRATA = 0.5


def added_units(rows: Floats, basis: Floats, *others: Floats) -> Floats:
    """Return what each row adds to `basis` and its own row of the `others`, as a unit or zero."""
    left = residuals(rows, basis)
    for each in others:
        left -= np.vecdot(left, each)[:, None] * each
    squares = np.vecdot(left, left)
    squares[squares <= NOTHING_LEFT * np.vecdot(rows, rows)] = np.inf
    left *= (1 / np.sqrt(squares))[:, None]
    return left


def centred_units(rows: Floats) -> Floats:
    """Return the (rows, n) `rows` centred and of length one, or zero where they are constant."""
    n = rows.shape[1]
    return added_units(rows - rows[:, :1], np.full((1, n), n**-0.5))


@dataclass(frozen=True)
class BlockProducts:
    """What the test needs of a block's distinct markers, in the order of its adjusted rows."""

    markers: Singles  # (markers, n): centred and of length one, but not adjusted
    r2: Floats  # (markers, covariates)
    # For each contrast: what each product adds to the covariates and to its own marker.
    products: list[AdjustedBlock]

    @classmethod
    def of(cls, block: MarkerBlock, covariates: Floats, contrasts: Floats) -> "BlockProducts":
        """Prepare a `block` for the (covariates, n) `covariates` and (contrasts, n) `contrasts`."""
        adjusted, values = block.mean.predictors, np.ascontiguousarray(block.markers.values)
        p, n, units = adjusted.p, adjusted.n, centred_units(covariates)
        markers, r2 = aligned_empty((p, n), np.float32), np.empty((p, len(units)))
        whole = [aligned_empty((p, n), np.int16) for _ in contrasts]
        found = np.empty((len(contrasts), 3, p))
        for span in cached_slices(p, n):
            rows = np.empty((span.stop - span.start, n))
            rows *= centre(values, block.columns[span], block.samples, rows)[:, None] ** -0.5
            markers[span], r2[span], own = (
                rows,
                (rows @ units.T) ** 2,
                adjusted.markers[span] / n**0.5,
            )
            for j, contrast in enumerate(contrasts):
                added = added_units(rows * contrast, adjusted.basis, own)
                found[j, :, span] = standardise(added, whole[j][span])
        # Only their rounded rows are ever scanned, so the exact ones are not kept.
        products = [
            AdjustedBlock(Predictors(adjusted.fixed, adjusted.k, scale), each, lengths, skewness)
            for each, (scale, skewness, lengths) in zip(whole, found, strict=True)
        ]
        return cls(markers, r2, products)


@dataclass(frozen=True)
class WindowProducts:
    """A gene's window in all of the study's samples, whose terms are those meant here."""

    design: Design
    environment: Environment  # in that design's samples
    blocks: list[BlockProducts]  # for each of its pieces
    weighting: Weighting  # of its terms
    observed: Observed | None  # the gene's samples among the design's, if it lacks some

    @classmethod
    def of(cls, gene: Gene, options: Options) -> "WindowProducts":
        """Gather the blocks' products, and make those that no earlier gene has needed."""
        assert gene.study_environment is not None
        design = gene.design.complete
        environment = gene.study_environment.among(design.samples)
        key = "products", environment.name
        for block, _ in design.parts:
            if key not in (memo := block.mean.memo):
                memo[key] = BlockProducts.of(block, design.covariates, environment.contrasts)
        by_site = gene.site_weights if options.averages else None
        return cls(
            design,
            environment,
            [block.mean.memo[key] for block, _ in design.parts],
            Weighting.of(design, options.averages, by_site),
            gene.mean.observed,
        )

    @property
    def largest_r2(self) -> Floats:
        """Each covariate's largest squared correlation with a marker, as (covariates,)."""
        pieces = zip(self.blocks, self.design.mean.pieces, strict=True)
        return np.concatenate([block.r2[piece.rows] for block, piece in pieces]).max(axis=0)

    @property
    def places(self) -> Indices:
        """The places of the gene's samples among the design's."""
        return self.observed.kept if self.observed else np.arange(len(self.design.samples))

    def _filled(self, rows: np.ndarray) -> np.ndarray:
        """Return (m, the gene's samples) `rows` with a zero for each sample that it lacks."""
        return self.observed.padded(rows) if self.observed else rows

    def moments(self, vectors: Floats, weights: Floats) -> tuple[Singles, Singles]:
        """Return the markers' products with `vectors`, and their squares' with `weights`.

        Both are given as (m, the gene's samples), and the results are (m, terms).
        """
        vectors, weights = (self._filled(v).T.astype(np.float32, "C") for v in (vectors, weights))
        linear, squares = [], []
        for block, piece in zip(self.blocks, self.design.mean.pieces, strict=True):
            if len(piece.rows):
                markers = block.markers[(first := piece.rows.min()) : piece.rows.max() + 1]
                parts = [markers[span] for span in cached_slices(*markers.shape)]
                found = [(part @ vectors, np.square(part) @ weights) for part in parts]
                linear.append(np.concatenate([each[0] for each in found])[piece.rows - first])
                squares.append(np.concatenate([each[1] for each in found])[piece.rows - first])
        signs = self.design.mean.signs.astype(np.float32)
        return np.multiply(np.concatenate(linear).T, signs, order="C"), np.concatenate(squares).T

    @cached_property
    def predictors(self) -> WindowPredictors:
        """The products as terms, contrast after contrast."""
        mean, count = self.design.mean, len(self.blocks[0].products)
        pieces = [
            replace(
                piece,
                adjusted=block.products[j],
                terms=slice(j * mean.p + piece.terms.start, j * mean.p + piece.terms.stop),
            )
            for j in range(count)
            for block, piece in zip(self.blocks, mean.pieces, strict=True)
        ]
        return WindowPredictors(pieces, np.tile(mean.signs, count), mean.sharing)

    def null(self, neg_log_p: float, options: Options, own: tuple[Floats, Indices] | None) -> Null:
        """Return a null with enough permutations for the p-value of the observed `neg_log_p`.

        It permutes normal scores, which all the genes share. A gene whose
        scores are unlike those gives its `own` instead, with the strata that they stay in.
        """
        predictors, name, most = self.predictors, None, options.permutations
        exchange: Exchange
        if own is None:
            scores, exchange = untied_scores(predictors.n)[None], _Evened.of(self.environment)
            if predictors.sharing is not Sharing.NOTHING:
                name = "evened", self.environment.values.tobytes(), len(self.environment.levels)
        else:
            scores = self._filled(own[0][None])
            exchange = Exchange(self._filled(own[1][None] + 1)[0])
        if options.cis_window is not None and predictors.sharing is not Sharing.NOTHING:
            most = options.most_shared_permutations
        each, count = self.weighting, predictors.p // self.design.mean.p
        weighting = replace(each, total=each.total * count, rows=each.rows * count)
        given = predictors, scores, weighting, options.seed
        scans = PermutedScans(*given, name=name, exchange=exchange)
        return Null(scans).resolve(neg_log_p, most)


class _Evened(Exchange):
    """Any two samples change places, and the scores are then evened as a gene's own are.

    Its weights and its `Scatter` take out the chance differences in spread between environments.
    A null that kept them would have too long a tail.
    """

    measurement: Singles | None  # (n,), standardised; None for a category

    @classmethod
    def of(cls, environment: Environment) -> "_Evened":
        exchange = cls(environment.strata)
        exchange.measurement = None if environment.levels else environment.contrasts[0].astype("f4")
        return exchange

    def permuted(self, scores: Floats, seed: int, first: int, count: int) -> Singles:
        assert self.strata is not None
        rows, n = Exchange().permuted(scores, seed, first, count)[:, 0], len(self.strata)
        members = np.float32(self.strata == np.unique(self.strata)[:, None])
        rows *= (rows**2 @ members.T * (n / members.sum(axis=1)) + 1e-12) ** -0.5 @ members
        if (e := self.measurement) is not None:
            rows /= np.maximum(rows**2 @ e**2, 1)[:, None] ** (WITHIN_STRATA / 2)
        # They are rounded on a scale that has no room for more than the largest of the `scores`.
        return np.clip(rows, scores.min(), scores.max(), dtype=np.float32)[:, None]
