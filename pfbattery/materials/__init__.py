"""Materials: data and short functions, with no solver. UFL is their only part of FEniCS."""
