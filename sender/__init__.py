"""Source frames in, paced RTP packets out."""
