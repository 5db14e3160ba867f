"""The live receiver: its socket, its thread and the pictures that it hands on."""
