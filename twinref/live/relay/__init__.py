"""The live relay: its sockets, its HTTP API and the files that it records."""
