"""The encoder's decisions: motion search, mode choice and quantisation, by distortion plus rate."""
