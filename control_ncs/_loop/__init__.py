"""Loops as users give them, and their lowering. They know nothing of bounds."""
