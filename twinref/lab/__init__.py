"""Experiments: one core, and on it replays, comparisons and the papers' reproduction."""
