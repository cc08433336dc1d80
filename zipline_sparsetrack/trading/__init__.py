"""The rebalance decision: from a market snapshot and an account to the orders worth making."""
