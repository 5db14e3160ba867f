"""The erasure code: sliding-window parity over GF(256)."""
