"""Writing, storing and registering Zipline bundles."""
