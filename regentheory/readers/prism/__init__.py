"""Read Markov chains that are written in the language of the PRISM model checker.

A file passes through these stages, and `reading.py` runs them in order:

1. Parsing. `grammar.py` turns the text into the declarations of `syntax.py`, whose expressions are trees (`tree.py`).
2. Checking. `program.py` looks up the names (`scope.py`), checks the types (`operations.py`), and works out which
   commands synchronise (`composition.py`). The result is a `Program`.
3. Listing. `exploring.py` searches from the initial states (`initial.py`) along the moves of `successors.py`, and
   `listed.py` makes a `Chain` of what it finds. `probing.py`, `leaping.py` and `counting.py` stop the search early if
   the chain is too large.
4. Stepping. A program that is too large to list is simulated by the loop that `stepping.py` writes for it.

An expression is evaluated in one state by `values.py`, in many states by `columns.py`, and in generated code by
`source.py`. The rest of the library sees a program only through `language.py`.
"""
