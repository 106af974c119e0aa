"""Model families: parameters, constraints, starting values and state-space forms."""
