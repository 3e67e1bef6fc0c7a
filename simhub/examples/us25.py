"""The built-in network: 25 US cities, named by their main airports.

The coordinates are real: each airport's, to two decimals. Everything else is synthetic. The sizes are
invented weights, and the flows come from a gravity formula over them, scaled to about 100,000 parcels a day.
"""

import numpy as np

from simhub.core.network import Network, distances

DAILY_PARCELS = 100_000

# id, name, latitude, longitude, size
CITIES = (
    ("ATL", "Atlanta", 33.64, -84.43, 62),
    ("BOS", "Boston", 42.36, -71.01, 48),
    ("CLT", "Charlotte", 35.21, -80.94, 28),
    ("ORD", "Chicago", 41.98, -87.90, 95),
    ("DFW", "Dallas", 32.90, -97.04, 78),
    ("DEN", "Denver", 39.86, -104.67, 32),
    ("DTW", "Detroit", 42.21, -83.35, 42),
    ("IAH", "Houston", 29.98, -95.34, 70),
    ("IND", "Indianapolis", 39.72, -86.29, 21),
    ("MCI", "Kansas City", 39.30, -94.71, 22),
    ("LAS", "Las Vegas", 36.08, -115.15, 23),
    ("LAX", "Los Angeles", 33.94, -118.41, 130),
    ("MEM", "Memphis", 35.04, -89.98, 14),
    ("MIA", "Miami", 25.79, -80.29, 60),
    ("MSP", "Minneapolis", 44.88, -93.22, 37),
    ("MSY", "New Orleans", 29.99, -90.26, 12),
    ("JFK", "New York", 40.64, -73.78, 180),
    ("PHL", "Philadelphia", 39.87, -75.24, 58),
    ("PHX", "Phoenix", 33.43, -112.01, 49),
    ("PIT", "Pittsburgh", 40.49, -80.23, 24),
    ("SLC", "Salt Lake City", 40.79, -111.98, 15),
    ("SFO", "San Francisco", 37.62, -122.38, 55),
    ("SEA", "Seattle", 47.45, -122.31, 40),
    ("STL", "St. Louis", 38.75, -90.37, 27),
    ("IAD", "Washington", 38.95, -77.46, 63),
)


def network() -> Network:
    """Flows are whole parcels a day, and unit costs are great-circle km."""
    sites, names, latitude, longitude, sizes = zip(*CITIES, strict=True)
    coordinates = np.column_stack([longitude, latitude])
    km, size = distances(coordinates, geographic=True), np.array(sizes, dtype=float)
    # Big cities send more than they receive, so that the flows are not symmetric.
    pull = np.outer(size**1.1, size**0.9) / np.sqrt(km + 500)
    np.fill_diagonal(pull, 0)
    flow = np.round(DAILY_PARCELS * pull / pull.sum())
    return Network(flow, km, sites, coordinates=coordinates, geographic=True, names=names)
