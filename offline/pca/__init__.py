"""Principal component analysis of ERPs: in time, in space, and one after the other."""

from offline.pca.factors import Factors, temporal_pca

__all__ = ["Factors", "temporal_pca"]
