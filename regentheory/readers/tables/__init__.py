"""Reading rows and columns from text files, workbooks, Parquet files, data frames and arrays.

Every source becomes a `Table` (table.py), which yields its rows in blocks. The modules fall into four groups:

* Sources: opening.py chooses among delimited.py, workbook.py, frames.py and printed/.
* Cells: columns.py holds them, cells.py reads their numbers, and labels.py reads the states that they name.
* Headings: headings.py knows the usual words, and records.py gives each column a role or reports it as left out.
* Times: times.py is the entrance to dates.py, days.py, clocks.py, zones.py and durations.py.
"""
