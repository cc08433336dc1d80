"""A saved account's earlier runs, and what they show beside today's export."""
