"""The RTP payload format, loss and link models, and the relay."""
