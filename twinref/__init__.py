"""Live video that survives packet loss."""
