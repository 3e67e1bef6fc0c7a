"""Distances between sites, from their coordinates."""

import numpy as np

from simhub.core.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


def distances(coordinates: Floats, geographic: bool) -> Floats:
    """Great-circle km between rows of (longitude, latitude), or straight lines between rows of (x, y)."""
    x, y = coordinates.T
    if not geographic:
        return np.hypot(x[:, None] - x, y[:, None] - y)
    longitude, latitude = np.radians(x), np.radians(y)
    haversine = np.sin((longitude[:, None] - longitude) / 2) ** 2
    haversine *= np.outer(np.cos(latitude), np.cos(latitude))
    haversine += np.sin((latitude[:, None] - latitude) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))
