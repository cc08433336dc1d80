"""Moved to ``plugin.pipeline.members``. Released programs and pickles still name this module."""

from zipline_sparsetrack.plugin.pipeline.members import IndexMembers

__all__ = ["IndexMembers"]
