"""Rewrites of a whole model into one that is easier to solve, each with the way back."""
