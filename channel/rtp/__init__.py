"""What travels in datagrams: RTP and its H.264 payload, RTCP, SRTP and captures."""
