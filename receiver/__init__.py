"""RTP packets in, one picture for every source frame out."""

if __name__ == "receiver":  # The released name of twinref.core.receiver.
    from twinref.compat import alias

    alias(__name__)
