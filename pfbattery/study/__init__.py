"""Parameter studies: one case, run for many values."""
