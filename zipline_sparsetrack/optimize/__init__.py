"""From returns to weights: a risk model, a choice of stocks, and their weights within limits."""
