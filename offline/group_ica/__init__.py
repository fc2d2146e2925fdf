"""Group ICA of single trials (Eichele et al. 2011), with ICASSO's stability."""

from offline.group_ica.model import group_ica

__all__ = ["group_ica"]
