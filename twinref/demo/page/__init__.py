"""What people watch: the receiver's feed and WHEP endpoint, and the demo page."""
