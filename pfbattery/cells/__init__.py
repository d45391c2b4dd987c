"""Models made of models: the circuit, a population, a porous cell."""
