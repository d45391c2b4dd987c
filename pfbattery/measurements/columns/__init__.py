"""What a table's columns mean: their names, units, numbers, clocks and signs."""
