"""Many particles as one model: at one voltage, or in a porous electrode."""
