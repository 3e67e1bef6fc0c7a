"""Failure states with their weights, for the exact values, the optimisers and `improve`."""
