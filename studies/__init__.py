"""The papers' analyses and the cohort studies. They use hetqtl, and are not installed with it."""
