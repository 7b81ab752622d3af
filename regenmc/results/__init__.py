"""The results that users get: a finished run with its plots, and the difference between two runs."""
