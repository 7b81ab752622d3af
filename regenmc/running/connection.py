"""Connect to a Dask scheduler by its address, after checking that the cluster has our versions of Dask and Python."""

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

#: A client has this long to close, so that a lost scheduler cannot hold up the end of a run.
CLOSE_SECONDS = 2

#: These loggers print a traceback for each broken connection. They are silenced, since our own error reports it.
_LOGGERS = ("distributed.client", "distributed.batched", "distributed.core", "distributed.comm", "tornado.application")


@contextmanager
def connected(address: str, seconds: float) -> Iterator["Client"]:
    """Provide a client of the scheduler at this address, which must answer within the given `seconds`."""
    from distributed import Client

    # The client is created and connected in separate steps, so that it can be closed even if connecting fails.
    # Leaving that to the garbage collector can cause a deadlock.
    client = Client.__new__(Client)
    with _quiet():
        try:
            _connect(client, address, seconds)
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=CLOSE_SECONDS)
            client.status = "closed"  # Otherwise the garbage collector would try to close it again.


def _connect(client: "Client", address: str, seconds: float) -> None:
    try:
        # The request needs a thread of its own, because a notebook's main thread already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            versions = thread.submit(asyncio.run, _versions(address, seconds)).result()
        check_versions(versions)
        type(client).__init__(client, address, timeout=seconds, set_as_default=False)
    except InputError:
        raise
    except Exception as error:
        reason = "it did not answer" if isinstance(error, OSError) else str(error).rstrip(".")
        raise InputError(
            f"Cannot reach a Dask scheduler at {quoted(address)}: {reason}. Check the address "
            "(tcp://HOST:PORT), or leave `scheduler=` out to run here."
        ) from None


async def _versions(address: str, seconds: float) -> dict[str, Any]:
    """Return each machine's report of its versions, under the name that a message gives to the machine.

    The request is made without a client, because a client cannot even start if the scheduler has another version.
    """
    from distributed import Security, rpc

    security = Security().get_connection_args("client")
    async with rpc(address, timeout=seconds, connection_args=security) as scheduler:
        versions = {"The scheduler": await asyncio.wait_for(scheduler.versions(), seconds)}
        with suppress(Exception):  # A busy worker may not answer in time, and that should not prevent the run.
            request = scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")
            reports = await asyncio.wait_for(request, seconds)
            versions |= {f"The worker {name}": report for name, report in reports.items()}
    return versions


def check_versions(versions: dict[str, Any]) -> None:
    """Refuse a machine whose Dask or Python differs from ours in the first two numbers of its version.

    Dask's messages change from month to month, and pickled code changes from one Python to the next.
    """
    import distributed

    ours = {"distributed": distributed.__version__, "python": ".".join(map(str, sys.version_info[:3]))}
    for machine, report in versions.items():
        for package, name in (("distributed", "Dask"), ("python", "Python")):
            reported = report.get("packages", {}).get(package)
            if not reported:
                continue
            theirs = str(reported).split(".")
            if theirs[:2] != ours[package].split(".")[:2]:
                raise InputError(
                    f"{machine} has {name} {'.'.join(theirs[:3])}, and this program has {ours[package]}. "
                    f"The versions must match: install the same {name} on every machine."
                )


@contextmanager
def _quiet() -> Iterator[None]:
    """Drop the messages of Dask's loggers for a while."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(drop)
    try:
        yield
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(drop)
