"""Counterparts of rows that hold at every point of an uncertainty set."""
