"""Choose regeneration states from a pilot run, for a model whose states are not listed."""

from regenmc.choosing.ranking import rank_by_pilot
from regenmc.choosing.results import PilotRanking, PilotSet

__all__ = ["PilotRanking", "PilotSet", "rank_by_pilot"]
