"""A real account today: its order list, the files for its broker, and the frontier."""
