"""A saved account: reading and writing ``account.toml``, and finding the files that it names."""
