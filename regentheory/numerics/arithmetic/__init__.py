"""Floats, decimals, fractions and formulas behind one interface, and the choice between them."""
