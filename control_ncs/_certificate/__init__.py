"""Verification, its result, and the result's report and file."""
