"""The step language. No FEniCS import."""
