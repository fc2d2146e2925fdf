"""Spatial filters that look for a positivity under the midline, whatever the data's signs are."""

import mne
import numpy as np

from offline.head.model import LeadField
from p3core.arrays import FloatArray
from p3core.positions import template_positions

_DEPTH_SHARE = 0.45  # Of the way from the head's centre to the scalp.
_SHRINKAGE = 0.1


def radial_fields(field: LeadField, sites: list[str]) -> FloatArray:
    """(n_sites, n_channels): the fields of dipoles that lie under the sites and point at them."""
    head = field.head
    outward_m = mne.transforms.apply_trans(head.head_to_mri, template_positions(sites))
    outward_m -= head.centre_m
    fields = np.einsum(
        "cdk,dk->dc", field.gains(head.centre_m + _DEPTH_SHARE * outward_m), outward_m
    )
    return fields / fields.max(axis=1, keepdims=True)


def precision(covariance: FloatArray) -> FloatArray:
    """Invert (..., n, n) with shrinkage, without which a slightly wrong field would be lost."""
    n_channels = covariance.shape[-1]
    mean = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / n_channels
    return np.linalg.inv(covariance + (_SHRINKAGE * mean + 1e-100) * np.eye(n_channels))


def probes(fields: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return a filter for each of the (n, n_channels) fields, which passes it with least noise."""
    filters = fields @ precision(average_referenced(covariance))
    return filters / (filters * fields).sum(axis=1, keepdims=True)


def average_referenced(covariance: FloatArray) -> FloatArray:
    centred = covariance - covariance.mean(axis=-2, keepdims=True)
    return centred - centred.mean(axis=-1, keepdims=True)
