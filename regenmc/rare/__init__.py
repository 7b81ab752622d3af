"""Rare events, by cycles whose paths are tilted toward the event and split on the way.

A cycle that branches into many weighted paths is still one independent observation. The weighted sum of what its paths
earn has the mean of a plain cycle's reward, so ratios of means are estimated as usual. Higher moments are not kept.

- `ways` finds the ways to the event in a target or a reward, and `candidates` collects them with other measures of
  progress. `levels` turns those into an importance function H.
- `moves`, `listed` and `unlisted` give every kind of model one form: the moves out of an array of states.
- `branching` follows the weighted paths, and `scores` adds up what they earn.
- `pilot` chooses the levels, and `reach` estimates the probability of reaching each.
- `source` makes the cycles of a run, and `inversion` turns them into the probability of a hit by a given time.
"""
