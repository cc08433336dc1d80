"""Account data: positions, lots and trades, from a broker's export or a plain list."""
