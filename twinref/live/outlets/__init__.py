"""The receiver's pictures over HTTP and WebRTC."""
