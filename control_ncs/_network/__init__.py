"""Channels, loss, arrivals and traces. They know nothing of plants."""
