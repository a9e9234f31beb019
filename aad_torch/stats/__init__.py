"""Chance levels, tests and summaries across listeners."""
