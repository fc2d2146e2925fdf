"""Principal component analysis of ERPs: in time, in space, and one after the other."""

from offline.pca.factors import temporal_pca

__all__ = ["temporal_pca"]
