"""The RTP payload format, loss and link models, and the relay."""

if __name__ == "channel":  # The released name of twinref.core.channel.
    from twinref.compat import alias

    alias(__name__)
