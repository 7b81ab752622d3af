"""Logs as people keep them, read as paths."""
