"""Runs the experiments of the five papers, and sets the results beside the published ones."""
