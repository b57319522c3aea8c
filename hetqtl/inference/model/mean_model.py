"""The score models of the mean test, in which an effect may take several forms.

Weighting by 1 / variance is best only for an effect that is as large in quiet samples as in noisy
ones. A gene that is off in one sex is quiet in that sex, and its loci act in the other.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import NOTHING_LEFT, Form, Scored, ScoreModel, averaged
from hetqtl.inference.model.statistic import log_ratio_at, orthonormalised
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.dominance import CODING_WEIGHTS
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals

# The prior weights of an effect that is the same everywhere, of one in proportion to the standard
# deviation, and of one in proportion to the variance, which lies mostly in the noisiest group.
POWER_WEIGHTS = (0.45, 0.2, 0.35)
# A locus keeps a further form if that is significant at this level, shared among the loci. What
# is left of a weaker one is too little to make a linked marker pass a gene's threshold.
DEPARTURE_LEVEL = 0.01


def forms_of(noise: Noise, predictors: WindowPredictors) -> list[Form]:
    """Return the forms that an effect may take. With equal noise, all its powers are one form."""
    codings = CODING_WEIGHTS[: len(predictors.codings)]
    powers = (1.0,) if noise.log_spread is None else POWER_WEIGHTS
    additive = [Form(weight * (1 - sum(codings)), power) for power, weight in enumerate(powers)]
    return additive + [Form(weight, 0, coding) for coding, weight in enumerate(codings, 1)]


class Departures(NamedTuple):
    """The further forms that some loci's effects take, beside the first alternative."""

    rows: Floats  # (departures, n), whitened
    alternatives: Indices  # (departures,)
    places: Indices  # (departures,): of each one's locus among the terms


class MeanScoreModel(ScoreModel):
    """Tests a single response for an effect of any form.

    A term is tested beside the others in all the forms that they show. Otherwise a marker could
    pass for a locus by standing in for another form of its neighbour.
    """

    @property
    def alternatives(self) -> tuple[ScoreModel, ...]:
        return self._forms or (self,)  # which, if cached, would keep a gene's markers in memory

    @cached_property
    def _forms(self) -> tuple[ScoreModel, ...]:
        forms, coded = forms_of(self.noise, self.predictors), self.predictors.codings
        if len(forms) == 1:
            return ()
        return tuple(
            ScoreModel(
                coded[form.coding - 1] if form.coding else self.predictors,
                self.response,
                self.noise,
                form=form,
            ).scored_as(self)
            for form in forms
        )

    def scores_on(self, basis: Floats) -> Floats:
        """Return the (1, n) scores of what a whitened `basis` leaves of the response."""
        return residuals(self.whitened, basis)

    def _first_scores(self) -> Floats:
        return self.scores_on(self.basis)

    def next_scores(self, projection: Projection) -> Floats:
        return self.scores_on(projection.basis)

    def _units_on(self, basis: Floats) -> Floats:
        return orthonormalised(residuals(self.scores_on(basis), basis))

    def _scored_on(self, basis: Floats) -> Scored:
        return Scored(basis, self._units_on(basis))

    def departures(self, projection: Projection) -> Departures:
        """Return the further forms that are significant, each beside the terms' first forms."""
        terms, n = projection.terms, self.predictors.n
        if len(self.alternatives) == 1:
            return Departures(np.empty((0, n)), indices(), indices())
        if (key := terms.tobytes()) not in self._departures:
            rows = np.concatenate([each.rows(terms) for each in self.alternatives[1:]])
            least, basis = NOTHING_LEFT * np.vecdot(rows, rows), projection.basis
            kept = np.zeros(len(rows), dtype=bool)
            while True:  # since a strong one hides the others
                left = residuals(rows, basis)
                squares, df = np.vecdot(left, left), n - len(basis)
                unit = self._units_on(basis)[0]
                # The sandwich variance, since a further form leans on the noisiest samples.
                variances = np.maximum(squares, n * left**2 @ unit**2) / df
                more = (left @ unit) ** 2 > chdtri(1, DEPARTURE_LEVEL / len(terms)) * variances
                more &= (squares > least) & ~kept
                if not more.any() or more.sum() > df / 2:
                    break
                basis, kept = orthonormal_rows(rows[more], basis)[0], kept | more
            forms, places = np.divmod(np.flatnonzero(kept), len(terms))
            self._departures[key] = Departures(rows[kept], forms + 1, places)
        return self._departures[key]

    @cached_property
    def _departures(self) -> dict[bytes, Departures]:
        return {}

    def beside(self, given: Projection | None) -> Scored:
        return super().beside(given) if given is None else self._scored_on(self._span(given))

    def _span(self, projection: Projection) -> Floats:
        """Return the basis of the terms in all the forms that they show."""
        rows = self.departures(projection).rows
        return orthonormal_rows(rows, projection.basis)[0] if len(rows) else projection.basis

    def misfits(self, projections: Sequence[Projection]) -> Floats:
        """Fit each term in its `likeliest` form, and charge it for that form's lower weight."""
        bases, charges = [], []
        for projection in projections:
            best = self.likeliest(projection)
            bases.append((self._in_forms(projection, best)[0] if best.any() else projection).basis)
            charges.append(np.log(self.priors[0] / self.priors[best]).sum())
        return self._misfits_on(bases) + log_ratio_at(np.array(charges), self.predictors.df)

    def _in_forms(self, projection: Projection, forms: Indices) -> tuple[Projection, Floats]:
        """Return the span of the terms, each in its entry of `forms`, and their whitened rows."""
        terms = projection.terms
        rows = np.concatenate([self.alternatives[k].rows(terms[[j]]) for j, k in enumerate(forms)])
        return Projection.of(self.basis, terms, rows), rows

    def _misfits_on(self, bases: Sequence[Floats]) -> Floats:
        left = np.array([residuals(self.whitened[0], basis) for basis in bases])
        return np.log(np.vecdot(left, left) + 1e-300)

    def _excesses(self, projection: Projection) -> Floats | None:
        """Return by how much each alternative's z varies more than the noise model says, if at all.

        That happens where the samples with the most weight have the largest residuals. Weights
        that were fitted before the loci were known take those loci's effects for noise.
        """
        if self.noise.is_equal:
            return None
        units = self._units_on(basis := self._span(projection))
        free = 1 - np.sum(basis**2, axis=0)
        seen, expected = free * units[0] ** 2, free**2
        weights = np.array([each.marker_noise.inverse_deviations**2 for each in self.alternatives])
        ratios = (weights @ seen) / (weights @ expected) * (expected.sum() / (seen.sum() + 1e-300))
        return np.sqrt(np.maximum(ratios, 1.0))

    def log_bf_given_others(self, projection: Projection) -> Floats:
        if self.noise.is_plain and len(self.alternatives) == 1:
            return super().log_bf_given_others(projection)
        return averaged(self._log_bfs_given_others(projection), self.priors)

    def _log_bfs_given_others(self, projection: Projection) -> Floats:
        """Return the (alternatives, terms) log BF of each term beside the others."""
        if len(terms := projection.terms) == 1:
            return self.log_bfs(terms, self.beside(None))
        if (key := terms.tobytes()) not in self._given_others:
            further, _, places = self.departures(projection)
            found, excesses = [], self._excesses(projection)
            for place in range(len(terms)):
                basis = projection.basis_without(place)
                if len(others := further[places != place]):
                    basis = orthonormal_rows(others, basis)[0]
                found.append(self.log_bfs(terms[[place]], self._scored_on(basis), excesses))
            self._given_others[key] = np.hstack(found)
        return self._given_others[key]

    @cached_property
    def _given_others(self) -> dict[bytes, Floats]:
        return {}

    def likeliest(self, projection: Projection) -> Indices:
        """Take the first, unless a likelier one departs from it or has twice its evidence."""
        count = len(projection.terms)
        if len(self.alternatives) == 1:
            return super().likeliest(projection)
        log_bfs = self._log_bfs_given_others(projection)
        best = (log_bfs + np.log(self.priors)[:, None]).round(9).argmax(axis=0)
        departs = np.bincount(self.departures(projection).places, minlength=count) > 0
        return best * (departs | (log_bfs.max(axis=0) > 2 * log_bfs[0]))

    def of_loci(self, projection: Projection) -> list[tuple[ScoreModel, Projection]]:
        """A locus is located alone if a further form or `_clearer_scores` show it best.

        Each part's response is what the other loci leave.
        """
        terms, best = projection.terms, self.likeliest(projection)
        joint, rows = self._in_forms(projection, best)
        clearer = self._clearer_scores(joint, response := self.tamed(joint))
        is_alone = (best > 0) | np.isin(np.arange(len(terms)), list(clearer))
        if not is_alone.any():
            return [(self, projection)]
        fitted = (joint.own @ response[0] / joint.lengths)[:, None] * residuals(rows, self.basis)
        found: list[tuple[ScoreModel, Projection]] = []
        for own in filter(len, [np.flatnonzero(~is_alone), *np.flatnonzero(is_alone)[:, None]]):
            form = self.alternatives[best[own[0]]].form
            predictors = self._oriented(form, terms[own]) if form.coding else self.predictors
            model = ScoreModel(predictors, self.response, self.noise, form=form).scored_as(self)
            left = response - np.delete(fitted, own, 0).sum(axis=0)
            if own[0] in clearer:  # with the part of the locus that the others took put back
                left, row = clearer[own[0]], residuals(rows[own], self.basis)
                direction, length = joint.own[own], joint.lengths[own[0]]
                left = left + (left @ direction.T) * (row / length - direction)
            vars(model)["whitened"] = left
            found.append((model, model.projection(terms[own])))
        return found

    def _clearer_scores(self, joint: Projection, response: Floats) -> dict[int, Floats]:
        """Return (1, n) scores, by place, for the loci that they show better than `response`."""
        return {}

    def _oriented(self, form: Form, locus: Indices) -> WindowPredictors:
        """Return each marker in the coding that is most like the `locus`'s.

        Which allele a file counts is arbitrary, so one's dominant may be its neighbour's recessive.
        """
        codings, every = self.predictors.codings, slice(0, self.predictors.p)
        target = codings[form.coding - 1].of_terms(locus)
        nearest = np.argmax([np.abs(each.products(target, every)[:, 0]) for each in codings], 0)
        rows = np.empty((self.predictors.p, self.predictors.n))
        for number, each in enumerate(codings):
            rows[nearest == number] = each.of_terms(np.flatnonzero(nearest == number))
        return WindowPredictors.of_rows(rows, self.predictors.basis)
