"""From packets to each frame's data at its deadline."""
