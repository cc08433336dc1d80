"""Tables of prices to bars in which every split and dividend counts exactly once.

``shapes`` cuts a table into ``quotes``, ``bars`` and ``closes`` clean those of one security, and
``histories`` gathers all the securities.
"""
