"""Placing orders under Zipline's trading controls."""
