"""Every use of Zipline's private or undocumented API. Look here first when Zipline changes.

Each module says what it relies on, and what happens if Zipline changes that. The rest of the
plugin uses an algorithm (``context``) only through its documented methods and ``portfolio``.
"""
