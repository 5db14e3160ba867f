"""Runs scenarios, on a virtual clock or over sockets, and reports on them."""
