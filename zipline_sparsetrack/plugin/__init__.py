"""The tracker inside a running Zipline algorithm, and its Pipeline terms."""
