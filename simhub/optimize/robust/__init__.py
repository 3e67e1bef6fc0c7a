"""Designs for several scenarios at once: the criteria, and the cap on regret."""
