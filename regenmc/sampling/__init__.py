"""Sample paths, a block of steps at a time: random streams, alias tables, and the walks that use them."""
