"""Scripts that reproduce tables and measure speed. Run one as `python -m analysis.NAME`."""
