"""Grids of backtests: methods x K x seeds."""
