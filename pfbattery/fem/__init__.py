"""Control volumes, and the assembly of forms on them."""
