"""Estimates from the sample path of any simulator.

`analysis.trace` reads a log and passes over it twice. The first pass (`census`) counts its states and cycles.
The second cuts it into cycles (`regenerative`, `log_cycles`) or treats it as a series for batch means (`series`).
Runs that end before they hit a target have an estimator of their own (`life_tests`, `censored`). The `recorder` takes
values from a running simulator, and needs no log.
"""
