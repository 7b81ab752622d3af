"""What every result shares: its table, its JSON, its plot, and the files that it is written to."""
