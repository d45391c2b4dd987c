"""What users type: text files, quantities with units, formulas and tables. No FEniCS import."""
