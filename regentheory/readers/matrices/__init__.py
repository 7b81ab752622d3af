"""Finding a model or a reward in a table, which may hold a matrix, an edge list, or one value for each state.

models.py is the entrance for models. It tries an edge list (edges.py) and then a matrix (square.py and labelled.py),
and margins.py removes any totals. vectors.py finds rewards on states. Each `find_...` function only detects the layout,
and returns a function that reads it, so that all the sheets of a workbook can be tried first.
"""
