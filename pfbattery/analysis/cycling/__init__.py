"""Cycling: half cycles, their capacities and derivatives, and comparisons of whole curves."""
