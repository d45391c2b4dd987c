"""The textbook formulas, and the Biot-number fits of Li et al. None needs the solver."""
