"""The H.264 codec. Importing this package or its settings does not load numba."""

if __name__ == "codec":  # The released name of twinref.core.codec.
    from twinref.compat import alias

    alias(__name__)
