"""Shapes, mesh files and control volumes. Only `volumes` imports FEniCS."""
