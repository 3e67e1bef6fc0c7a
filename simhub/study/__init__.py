"""The study file, and the readers for everything that it names."""
