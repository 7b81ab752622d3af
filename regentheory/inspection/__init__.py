"""`inspect`: how a file is read, and which states lead to which."""

from regentheory.inspection.sources import inspect

__all__ = ["inspect"]
