"""Reading any file as a table of values, however it was saved.

Start at ``reader``. It gets a file's bytes from ``unpacking``, a grid of cells from ``sheets``, and
the column names and their meanings from ``header`` and ``columns``, and it returns a ``Table``.
``dates``, ``numbers`` and ``tickers`` each parse a column of that table.
"""
