"""Each measure on each set, judged by the guarantee that the library reports.

Only `routes` imports Pyomo or the library. A `level` of 0, 1 or 2 is the fineness of the oracle's grids.
"""
