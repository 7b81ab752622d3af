"""The equilibrium of a chain and the moments of a passage between its states, in any arithmetic."""
