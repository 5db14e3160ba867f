"""Frames, sources and sinks, the built-in scene and quality measures."""

if __name__ == "video":  # The released name of twinref.core.video.
    from twinref.compat import alias

    alias(__name__)
