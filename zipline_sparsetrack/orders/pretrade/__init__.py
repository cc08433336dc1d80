"""Pre-trade checks: what must hold of the finished orders."""
