"""A gene's evidence for each marker's interaction, without a matrix of products of its own.

With x a marker, a product's correlation with the scores needs only sums of x and of x^2 against a
few vectors. Those come from the shared markers, in single precision and as if the samples were
unrelated. The markers that lead are then computed exactly, and they carry any evidence there is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.association.gxe_model import GxEModel, sizes_of
from hetqtl.inference.association.gxe_products import WindowProducts, added_units
from hetqtl.inference.association.gxe_scatter import Scatter
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.rank_model import rank_scores
from hetqtl.inference.model.score_model import averaged
from hetqtl.inference.model.statistic import SHARPNESS, orthonormalised, skewness
from hetqtl.prepare.markers.predictors import residuals, spanning
from hetqtl.prepare.ranks import normal_scores
from hetqtl.solvers.permutation import marker_log_bfs

# So many of the leading markers are computed exactly. More would take longer, for the sake of
# markers that add next to nothing to the average of a gene that passes.
LEADING = 96
# So are this many, evenly spaced, which with those show how exact values follow from rough ones.
PROBES = 32
# Sums in single precision cannot tell a smaller share of a squared length from nothing.
ROUGHLY_NOTHING = 1e-4


@dataclass(frozen=True)
class GxEScan:
    """Tests each product for what it adds to a `model` and to its own marker.

    Terms are numbered as in `products`. Correlations are (forms, contrasts, terms).
    """

    model: GxEModel
    products: WindowProducts
    noise: Noise
    basis: Floats  # orthonormal rows that span the whitened model
    scores: Floats  # (n,): whitened, free of the basis and of length one

    @classmethod
    def of(cls, model: GxEModel, products: WindowProducts) -> "GxEScan":
        """Fit the gene's noise around the `model`, and score what that leaves."""
        gene, is_tied = model.gene, model.known.unequal.strata is not None
        response = normal_scores(gene.expression) if is_tied else gene.y
        noise = model.noise_of(response, weighted=not is_tied)
        basis, whitened = spanning(noise.whiten(model.rows)), noise.whiten(response)
        scores = whitened if is_tied else rank_scores(whitened, basis, noise)
        return cls(
            model, products, noise, basis, orthonormalised(residuals(scores, basis)[None])[0]
        )

    @property
    def df(self) -> int:
        return len(self.scores) - len(self.basis)

    @cached_property
    def own_scores(self) -> tuple[Floats, Indices] | None:
        """For a gene with ties, its scores and their strata, which its null must permute.

        Products have long tails, and so meet tied scores more often than normal ones.
        """
        if (tied := self.model.known.unequal.strata) is None:
            return None
        return self.scores, tied * len(tied) + self.model.environment.strata

    @cached_property
    def _forms(self) -> list[tuple[float, Floats | None]]:
        return sizes_of(self.noise, self.model.environment)

    @cached_property
    def _contrasts(self) -> Floats:
        return self.products.environment.contrasts[:, self.products.places]

    @cached_property
    def _factors(self) -> tuple[Floats, list[list[int]]]:
        """The (factors, n) rows that multiply a marker, and a chain for each form and contrast.

        A chain lists the factors that the marker is fitted with, and then the one that is tested.
        They are orthogonal, so that little cancels in single precision.
        """
        weights = self.noise.inverse_deviations
        factors, chains = [*spanning(weights[None])], []
        for _, size in self._forms:
            sized, own = weights if size is None else weights * size, [0]
            if size is not None:
                own.append(len(factors))
                factors.append(added_units(sized[None], factors[0][None])[0])
            for tested in residuals(sized * self._contrasts, np.array([factors[j] for j in own])):
                chains.append([*own, len(factors)])
                factors.append(tested * (tested @ tested > 1e-16 * (sized @ sized)))
        return np.array(factors), chains

    def log_bfs(self, terms: Indices | None = None) -> Floats:
        """Return the (contrasts, terms) log BFs of a few `terms` or of all; zero if untestable."""
        if terms is not None:
            return self._log_bfs(self.exact(terms), terms)
        every = np.arange(self.products.design.mean.p)
        if len(every) <= LEADING + PROBES:
            return self.log_bfs(every)
        found = self.rough()
        sizes = self._log_bfs(found, every).max(axis=0) - self.products.weighting.neg_log_weights
        probes = every[:PROBES] * len(every) // PROBES
        chosen = np.union1d(probes, np.argpartition(-sizes, LEADING)[:LEADING])
        exact = self.exact(chosen)
        found = _expected(found, found[..., chosen], exact, self.df)
        # A marker that was not among the leaders must not pass them by this correction alone.
        found = np.clip(found, -(most := np.abs(exact).max(axis=2, keepdims=True)), most)
        found[..., chosen] = exact
        return self._log_bfs(found, every)

    def _log_bfs(self, correlations: Floats, terms: Indices) -> Floats:
        """Average over the forms. As in the null, a product's skewness is that before whitening."""
        skews = self.products.predictors.skewness.reshape(len(self._contrasts), -1)[:, terms]
        given = skews.ravel() * skewness(self.scores), len(self.scores), SHARPNESS * self.df
        found = np.array([marker_log_bfs(each.ravel(), *given) for each in correlations])
        return averaged(found, np.array([prior for prior, _ in self._forms])).reshape(skews.shape)

    @cached_property
    def _is_fitted(self) -> Floats:
        """One for each term that the gene's own design has, and zero for the others."""
        return 1.0 * (self.model.gene.design.term[self.products.design.columns] >= 0)

    def exact(self, terms: Indices) -> Floats:
        """Return the correlations of a few `terms`, each scaled to its null's variance."""
        model, basis, whiten = self.model, self.basis, self.noise.whiten
        scatter = Scatter.of(self.scores, model.environment.strata, model.gene.donors)
        whole = self.products.design.raw(terms).take(self.products.places, 1)
        whole -= whole.mean(axis=1, keepdims=True)
        plain = added_units(whiten(whole), basis)
        found = np.empty((len(self._forms), len(self._contrasts), len(terms)))
        tested = (self._factors[0][chain[-1]] for chain in self._factors[1])
        for rows, (_, size) in zip(found, self._forms, strict=True):
            markers, own = whole, [plain]
            if size is not None:
                own.append(added_units(whiten(markers := whole * size), basis, plain))
            for row, contrast in zip(rows, self._contrasts, strict=True):
                units = added_units(whiten(markers * contrast), basis, *own)
                r, variances = units @ self.scores, scatter.variances(units, bool(self.own_scores))
                if not self.own_scores:
                    variances *= scatter.within_strata(next(tested))
                # It is the t statistic that is scaled, so that a correlation stays under one.
                row[:] = r / np.sqrt(variances * np.maximum(1 - r * r, 0) + r * r + 1e-300)
        return found * self._is_fitted[terms]

    def rough(self) -> Floats:
        """Return every term's correlations, with the products made as if for unrelated samples."""
        weights, basis, scores = self.noise.inverse_deviations, self.basis, self.scores
        if self.noise.heritability:
            basis = spanning(self.model.rows * weights)
            scores = orthonormalised(self.noise.decorrelate(scores)[None])[0]
        factors, chains = self._factors
        found = _chained(self.products, factors, chains, np.vstack([basis, scores]))
        return found.reshape(len(self._forms), len(self._contrasts), -1) * self._is_fitted


def _expected(found: Floats, rough: Floats, exact: Floats, df: int) -> Floats:
    """Return the correlations that give the `found` rough ones' expected Bayes factors.

    The `exact` values of some markers scatter about a multiple of their `rough` ones. Without that
    scatter, the leaders would fall when computed exactly and no other marker would rise.
    """
    slope = (np.vecdot(exact, rough) / (np.vecdot(rough, rough) + 1e-300))[..., None]
    scatter = df * np.mean((exact - slope * rough) ** 2, axis=-1, keepdims=True)
    left = 1 - 2 * SHARPNESS * np.minimum(scatter, 1.0)
    squares = (slope * found) ** 2 / left - np.log(left) / (2 * SHARPNESS * df)
    return np.sign(found) * np.sqrt(squares)


def _chained(
    products: WindowProducts, factors: Floats, chains: Sequence[Sequence[int]], rows: Floats
) -> Floats:
    """Return the (chains, terms) correlation of what a chain's last product adds to the others.

    `rows` are the model's orthonormal basis and then the scores. This is Cholesky's
    factorisation of each marker's small matrix of inner products, for all the markers at once.
    """
    pairs = sorted({pair for each in chains for pair in combinations_with_replacement(each, 2)})
    vectors = (factors[:, None] * rows).reshape(-1, rows.shape[1])
    linear, squares = products.moments(vectors, np.prod(factors[np.array(pairs)], axis=1))
    linear = linear.reshape(len(factors), len(rows), -1)
    whole = dict(zip(pairs, squares, strict=True))

    @cache
    def inner(a: int, b: int) -> Floats:
        return np.asarray(whole[a, b] - np.einsum("kp,kp->p", linear[a, :-1], linear[b, :-1]))

    found = np.empty((len(chains), linear.shape[2]))
    for target, chain in zip(found, chains, strict=True):
        done: list[tuple[int, list[Floats], Floats, Floats]] = []
        for b in chain:
            parts: list[Floats] = []
            left, r = inner(b, b), linear[b, -1]
            for a, theirs, inverse, along in done:
                shared = sum(x * y for x, y in zip(parts, theirs, strict=True))
                parts.append(part := (inner(a, b) - shared) * inverse)
                left, r = left - part * part, r - part * along
            inverse = 1 / np.sqrt(np.where(left > ROUGHLY_NOTHING * whole[b, b], left, np.inf))
            done.append((b, parts, inverse, r * inverse))
        target[:] = done[-1][3]
    return found
