"""The orders in which a run's excursions can be chained into one path, for the all-permutations method."""
