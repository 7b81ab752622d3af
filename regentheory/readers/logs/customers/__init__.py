"""Tables with a row for each customer of a queue, who arrives and later departs.

The system regenerates whenever an arrival finds it empty, so each busy period begins a cycle. `headings` recognises
such a table, `events` makes one from a log of events, and `reading` parses it. `system` sorts the customers and finds
the busy periods, and `paths` presents them to the estimators.
"""
