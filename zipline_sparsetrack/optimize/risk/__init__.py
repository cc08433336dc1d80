"""Risk models: the tracking variance as a quadratic, and its estimation from returns."""
