"""Choosing a controller or a network by their certificates."""
