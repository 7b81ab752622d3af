"""The papers' tables, computed afresh and set beside the printed values."""

from paper_tables.cells import Cell, Check
from paper_tables.regeneration import PAPERS, tables
from paper_tables.result import Tables

__all__ = ["PAPERS", "Cell", "Check", "Tables", "tables"]
