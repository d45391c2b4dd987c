"""What a run leaves: the curve, the fields, the summary and the plot. No FEniCS import."""
