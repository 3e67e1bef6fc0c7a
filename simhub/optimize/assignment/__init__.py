"""With the hubs fixed, a choice of chains as tables per site and per pair, and its solvers."""
