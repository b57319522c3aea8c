"""The schema of the result tables, and their files."""
