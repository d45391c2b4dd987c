"""A material's thermodynamics, and a particle's state, from the rests between pulses."""
