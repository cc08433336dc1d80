"""What is in the user's account."""
