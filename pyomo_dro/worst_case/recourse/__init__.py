"""The best later decisions at a given first stage, and the worst case of what they cost."""
