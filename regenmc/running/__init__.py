"""Simulate a model: prepare it, share the work among threads or a cluster, and gather the results.

Begin with `simulation`, for one long run, or `replication`, for many independent runs.
"""
