"""Pipeline terms and loaders."""
