"""The particle models: one weak form to a file."""
