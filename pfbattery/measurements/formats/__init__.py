"""Files as tables. A format is known by its first bytes, never by the file's name."""
