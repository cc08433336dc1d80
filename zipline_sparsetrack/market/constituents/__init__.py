"""What is in the index: weights, members and sectors."""
