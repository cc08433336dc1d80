"""Returns to weights: risk models, the selector, exchange search, QP refit and limits."""
