"""The one decision: from a snapshot and an account to the orders that are worth their fee."""
