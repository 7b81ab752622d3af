"""Reading the log of a simulator or a machine as one or more sample paths.

`log.Log` is the entry point. It opens the source as a table (`sources`), and finds out which of three kinds it is: a
row for each cycle (`cycle_rows`), a row for each customer or each of their events (`customers`), or a row for each
state visited. For the last kind, `layout` finds the rows, `roles` says what each column means, `state_rows` parses
the cells, and `joining` links the rows into paths.
"""
