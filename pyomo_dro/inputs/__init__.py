"""Validation of the numbers, tables and labels that users pass in."""
