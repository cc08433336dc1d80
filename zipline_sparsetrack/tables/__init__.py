"""Any file to a table of values, however it was saved.

``unpacking`` gives bytes, ``sheets`` a grid, ``header`` and ``columns`` the names and their
meanings, and ``table`` the cells. ``dates`` and ``numbers`` parse a column.
"""
