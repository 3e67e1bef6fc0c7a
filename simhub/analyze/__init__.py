"""Estimates, comparisons and exact values."""
