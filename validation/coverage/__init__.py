"""How often the intervals hold the true value, or say that they may not: `python -m validation.coverage`."""
