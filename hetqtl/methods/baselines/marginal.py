"""The single-marker scan. It has no path of its own: the gene's two scans are its result."""

from hetqtl.methods.abilities import ReportsScans

MARGINAL = ReportsScans()
