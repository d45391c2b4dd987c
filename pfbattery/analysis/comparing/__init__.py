"""Results and measurements side by side."""
