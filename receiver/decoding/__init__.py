"""From each frame's data to its picture: repair, then decoding."""
