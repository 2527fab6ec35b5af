"""From Pyomo to arrays and back."""
