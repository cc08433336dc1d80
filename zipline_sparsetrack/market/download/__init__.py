"""A market folder from a fund's holdings and Yahoo's prices."""
