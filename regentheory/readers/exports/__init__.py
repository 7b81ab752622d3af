"""Reading the explicit model files that the model checkers PRISM and Storm export.

transitions.py reads a .tra file, with the files of labels, variables and rewards that companions.py finds beside it.
drn.py reads Storm's .drn file, which holds all of these. Both formats are split into tokens by `readers/tokens.py`.
"""
