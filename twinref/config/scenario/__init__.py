"""Scenario files: a source, a coding and a channel that changes over time, with what to expect of the result."""

from twinref.config.scenario.load import load_scenario, shipped_scenarios
from twinref.config.scenario.model import Scenario

__all__ = ["Scenario", "load_scenario", "shipped_scenarios"]
