"""Where a released version defined this. Users' imports and pickles still name it."""
