"""P3a and P3b from one or two rotating dipoles."""

from offline.dipoles.from_evoked import fit_p3_dipoles

__all__ = ["fit_p3_dipoles"]
