"""Frames, sources and sinks, the built-in scene and quality measures."""
