"""Data quality checks on a market that has been read."""
