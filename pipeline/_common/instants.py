"""Instants are whole nanoseconds elapsed since 2000-01-01T00:00:00 UTC, leap seconds included."""

NS = 10**9
DAY_S = 86_400
TAI_MINUS_UTC_2000_S = 32
