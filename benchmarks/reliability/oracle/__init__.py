"""What is true of a spec, from NumPy, SciPy and CVXPY with Clarabel. Nothing here imports Pyomo or the library."""
