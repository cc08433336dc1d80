"""What looks wrong in a market that has been read."""
