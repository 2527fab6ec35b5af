"""Seeded models, solved by both routes and judged by an oracle that shares no code with the library.

Run `python -m benchmarks.reliability --help`. For one seed's Pyomo model, call `routes.model_of(seed)`.
"""
