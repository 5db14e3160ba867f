"""Sockets, clocks, signals and HTTP: what turns a core into a process."""
