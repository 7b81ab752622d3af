"""Matrices that were copied from the source code or the console output of another program."""
