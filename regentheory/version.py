"""The version of Regenkit. The package's metadata and every result's provenance take it from here."""

__version__ = "0.2.0"
