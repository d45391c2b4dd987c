"""A porous cell as a BPX file."""
