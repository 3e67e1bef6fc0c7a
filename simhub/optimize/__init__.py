"""Turns an instance into a design."""
