"""Runs of a loop, and estimates of its risk."""
