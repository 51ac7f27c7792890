"""Sets, their geometry, and specifications. They know nothing of loops."""
