"""The table layer: cells from text, workbooks, Parquet, frames and arrays, and the roles of their columns."""
