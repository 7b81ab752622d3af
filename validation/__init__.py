"""Scripts that compare simulated means and variances with exact values. `python -m validation` runs them all."""
