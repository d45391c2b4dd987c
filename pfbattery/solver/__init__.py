"""Implicit time stepping of d/dt S(u) + R(u) = 0. Nothing here knows of batteries."""
