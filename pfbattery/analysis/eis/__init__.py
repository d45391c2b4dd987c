"""Equivalent circuits fitted to impedance spectra."""

from pfbattery.analysis.eis.spectra import fit_spectra

__all__ = ["fit_spectra"]
