"""Materials: data and short functions, with no solver. No FEniCS import until a function is called."""
