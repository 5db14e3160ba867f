"""The H.264 codec. Importing this package or its settings does not load numba."""
