"""Bounds a choice of hubs without listing hub sets: each pair's cost is split into a term per site."""
