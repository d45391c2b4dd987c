"""A preconditioner that takes its structure from the matrix, and whose iteration count does not grow with the mesh."""
