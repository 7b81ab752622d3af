"""The explicit model files of the model checkers PRISM and Storm."""
