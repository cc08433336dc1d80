"""Every use of Zipline's private API. Look here first when Zipline changes."""
