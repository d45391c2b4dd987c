"""Instruments' files, and the pulses in them. Nothing here imports the solver."""
