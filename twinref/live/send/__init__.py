"""The live sender: its sources, its thread and its sockets."""
