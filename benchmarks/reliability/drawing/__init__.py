"""Seeded specs. To add a kind of model, register a function in `families`."""
