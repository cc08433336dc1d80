"""The quadratic that is minimised, and how it is estimated from returns."""
