"""The sleeve: which of an account's shares, orders and cash are the tracker's."""
