"""From a model to a plan: every choice of method, presolve, engine and fallback."""
