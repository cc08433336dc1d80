"""A saved account: its file, its record, its household and its status."""
