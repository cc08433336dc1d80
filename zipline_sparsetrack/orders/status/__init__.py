"""How a saved account stands today, and how it has done. Nothing here writes a file."""
