"""Which stocks to hold: the neural selector, local search, and the paper's baselines."""
