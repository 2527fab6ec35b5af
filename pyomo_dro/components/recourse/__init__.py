"""What variables with policy="full" decide, and what that costs, at the model's current values."""
