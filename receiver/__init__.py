"""RTP packets in, one picture for every source frame out."""
