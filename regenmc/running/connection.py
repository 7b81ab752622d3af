"""A Dask client of our own, which checks the cluster's versions first and leaves quietly whatever became of it."""

import asyncio
import logging
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from regentheory.errors import InputError, quoted

if TYPE_CHECKING:
    from distributed import Client

CLOSE_SECONDS = 2
# These log a traceback for each broken connection, of which our own error tells.
_LOGGERS = ("distributed.client", "distributed.batched", "distributed.core", "distributed.comm", "tornado.application")


@contextmanager
def connected(address: str, seconds: float) -> Iterator["Client"]:
    """A client of the scheduler, which has this long to answer."""
    from distributed import Client

    # A client that failed to connect must be closed here: left to the garbage collector, that can deadlock.
    client = Client.__new__(Client)
    with _quiet():
        try:
            try:
                # In a thread, since a notebook's own thread already runs an event loop.
                with ThreadPoolExecutor(1) as thread:
                    check_versions(thread.submit(lambda: asyncio.run(_versions(address, seconds))).result())
                Client.__init__(client, address, timeout=seconds, set_as_default=False)
            except InputError:
                raise
            except Exception as error:
                reason = "it did not answer" if isinstance(error, OSError) else str(error).rstrip(".")
                raise InputError(
                    f"Cannot reach a Dask scheduler at {quoted(address)}: {reason}. Check the address "
                    "(tcp://HOST:PORT), or leave `scheduler=` out to run here."
                ) from None
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=CLOSE_SECONDS)
            client.status = "closed"  # or the garbage collector would try again


async def _versions(address: str, seconds: float) -> dict[str, Any]:
    """Asked without a client, which cannot even start against a scheduler of another version."""
    from distributed import Security, rpc

    async with rpc(address, timeout=seconds, connection_args=Security().get_connection_args("client")) as scheduler:
        versions = {"The scheduler": await asyncio.wait_for(scheduler.versions(), seconds)}
        with suppress(Exception):  # a busy worker may be slow to say
            asked = scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")
            versions |= {f"The worker {name}": said for name, said in (await asyncio.wait_for(asked, seconds)).items()}
    return versions


def check_versions(versions: dict[str, Any]) -> None:
    """Dask's messages change from month to month, and pickled code from one Python to the next."""
    import distributed

    ours = {"distributed": distributed.__version__, "python": ".".join(map(str, sys.version_info[:3]))}
    for machine, report in versions.items():
        for package, name in (("distributed", "Dask"), ("python", "Python")):
            theirs = str(report.get("packages", {}).get(package) or ours[package]).split(".")
            if theirs[:2] != ours[package].split(".")[:2]:
                raise InputError(
                    f"{machine} has {name} {'.'.join(theirs[:3])}, and this program has {ours[package]}. "
                    f"The versions must match: install the same {name} on every machine."
                )


@contextmanager
def _quiet() -> Iterator[None]:
    def drop(record: logging.LogRecord) -> bool:
        return False

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(drop)
    try:
        yield
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(drop)
