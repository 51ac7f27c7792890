"""Bounds on the risk of a jump system. They know nothing of wiring or python-control."""
