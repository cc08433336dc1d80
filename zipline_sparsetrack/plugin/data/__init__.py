"""The index, its members, their weights and their returns, from a bundle or from the user."""
