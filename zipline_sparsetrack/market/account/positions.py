"""Moved to ``broker.positions``. Released programs still name this module."""

from zipline_sparsetrack.broker.positions import read_positions

__all__ = ["read_positions"]
