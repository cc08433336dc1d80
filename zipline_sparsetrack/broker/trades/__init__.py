"""Past trades, from a broker's history, its list of realised gains, or a plain table.

Start at ``reader``. For each table it finds the meanings in ``columns``, parses the rows with
``transactions``, decides purchase or sale in ``sides``, and tests them with ``checks``. Then, over
the whole file, ``sides`` applies cancellations, ``mergers`` classifies the mergers, and ``reader``
brings all amounts to one currency. ``household`` joins several files.
"""
