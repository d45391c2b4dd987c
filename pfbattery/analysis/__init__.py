"""From a measurement to parameters: classical formulas, fits of the models, and reports."""
