"""Helpers for a user's own plots, so that they are sized and saved like Regenkit's."""

from regentheory.output.plotting import check_plot_path, literal, new_figure, saved

__all__ = ["check_plot_path", "literal", "new_figure", "saved"]
