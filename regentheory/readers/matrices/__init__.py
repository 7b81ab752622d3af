"""How a table holds a model or a reward: as a matrix, an edge list, or a value for each state."""
