"""The simulated studies of the five sources, redrawn. See docs/papers.md."""
