"""The built-in models. A rate may be a number, a fraction as text, or a name for symbolic arithmetic."""

from regentheory.models.birth_death import ehrenfest, erlang_loss, repairman
from regentheory.models.network import parallel_queues
from regentheory.models.queues import queue

__all__ = ["ehrenfest", "erlang_loss", "parallel_queues", "queue", "repairman"]
