"""P3a and P3b from one or two rotating dipoles."""

from offline.dipoles.fit import P3Dipoles, fit_p3_dipoles

__all__ = ["P3Dipoles", "fit_p3_dipoles"]
