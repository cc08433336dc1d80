"""Returns to weights: a risk model, a choice of names, and their weights within limits."""
