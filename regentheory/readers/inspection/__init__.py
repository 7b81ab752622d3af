"""`inspect`: how a file is read, and which states lead to which."""

from regentheory.readers.inspection.sources import inspect

__all__ = ["inspect"]
