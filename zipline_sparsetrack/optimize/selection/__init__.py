"""Who is held: the neural selector, exchange search, and the paper's baselines."""
