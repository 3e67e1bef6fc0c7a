"""Runs users' own SimPy processes, which see the network's state and change it. `LiveSimulator` is the way in."""
