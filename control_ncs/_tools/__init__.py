"""Helpers that know nothing of control: checks, linear algebra, workers and drawing."""
