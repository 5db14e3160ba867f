"""Source frames in, paced RTP packets out."""

if __name__ == "sender":  # The released name of twinref.core.sender.
    from twinref.compat import alias

    alias(__name__)
