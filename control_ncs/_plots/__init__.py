"""Pictures of runs and of risks."""
