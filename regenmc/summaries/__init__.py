"""Running sums that merge, into which a path is accumulated."""
