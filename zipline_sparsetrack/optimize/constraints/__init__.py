"""The limits on a portfolio, and the check that they can be met."""
