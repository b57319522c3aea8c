"""The rows of `tests` in a streamed scan, for which the markers are prepared again.

The stored markers would not do, since they are rounded.
"""

import numpy as np

from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.marker_tests import completed, rows_of
from hetqtl.inference.output.pairs import PairModels
from hetqtl.io.results.schema import Columns, MarkerTestRows
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.study import Study


class StreamedPairs:
    """Gathers the rows of the study's gene `number`, a block of its genome at a time.

    Genes that ask for the same block in turn share its design.
    """

    def __init__(self, study: Study, number: int, tests: GeneTests) -> None:
        streamed = study.streamed(number)
        self.study, self.models = study, PairModels.of(tests, None, streamed)
        self.spans, self.gap = streamed.genome.spans, streamed.gap
        self.labels = RowLabels(study.samples, study.spans[number], study.covariate_names)
        self._parts: list[Columns] = []

    def with_block(self, block: int) -> "StreamedPairs":
        """Test the markers of a block, but for those in the gene's gap, and return this."""
        study, span, samples = self.study, self.spans[block], self.models.gene.design.samples
        design = observed_design(study.designs.design(span, study.genome.samples), samples)
        site = span[0] + design.markers.site
        is_kept = (design.term >= 0) & ((site < self.gap[0]) | (site >= self.gap[1]))
        if len(columns := np.flatnonzero(is_kept)):
            models = self.models.on(design, block)
            rows = rows_of(models.gene, models.tested(), columns, self.labels, study.options)
            self._parts.append(rows.columns())
        return self

    def rows(self) -> MarkerTestRows:
        """Return the rows of all the blocks that were added."""
        columns = completed(self._parts, self.study.options.max_p) if self._parts else {}
        return MarkerTestRows(**columns)
