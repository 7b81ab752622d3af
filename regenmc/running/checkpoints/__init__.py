"""Checkpoints: files from which a run continues after a kill, or is extended.

docs/tutorials/checkpoints.md has the format.

- `checkpoint.py` is what a run sees. It takes the run's progress, and decides when to save it.
- `identity.py` says which run a file belongs to, with the help of `digests.py`.
- `contents.py` turns sums and estimates into plain data, and back.
- `file.py` reads and writes that data, so that a file is either whole or refused.
"""
