"""Turning tables of prices into bars in which every split and dividend counts exactly once.

``by_security`` splits a table by security, and ``raw`` parses the columns. ``bars`` cleans the rows
of one security, and ``histories`` gathers all the securities. An "event" is a corporate action: a
split or a dividend.
"""
