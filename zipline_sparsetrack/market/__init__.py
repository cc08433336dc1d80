"""Users' files to clean tables, data checks, and the simulated market."""
