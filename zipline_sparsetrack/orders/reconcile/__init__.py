"""Reconciling a broker's export with the market data, before any order is made."""
