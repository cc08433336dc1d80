"""The index, its members and their weights, from a bundle or from the user."""
