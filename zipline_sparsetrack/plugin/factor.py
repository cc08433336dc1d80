"""Moved to ``plugin.pipeline.factor``. Released programs and pickles still name this module."""

from zipline_sparsetrack.plugin.pipeline.factor import TrailingLogReturns

__all__ = ["TrailingLogReturns"]
