"""Paths, made in blocks: random streams, alias tables, and the walks that use them."""
