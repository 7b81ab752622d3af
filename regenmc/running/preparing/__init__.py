"""Turn a model and its options into an `Experiment`.

This chooses the regeneration states, makes a pilot run, and refuses a run that would never end.
"""
