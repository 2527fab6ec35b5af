"""Costs on a Wasserstein ball: their parts, their steepest slopes, and bounds on what moving a sample gains."""
