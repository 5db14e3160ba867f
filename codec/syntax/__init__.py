"""H.264 syntax. Below the slice header each element has one function, which reads it, writes it or counts its bits."""
