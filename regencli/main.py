"""The entry point: run one command, and turn however it ends into an exit status."""

import sys
from collections.abc import Sequence

from regencli.process.errors import explained
from regencli.process.interrupts import INTERRUPTED, Watch
from regencli.process.supervisor import supervise
from regencli.process.terminal import Terminal

DONE, FAILED, REFUSED = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `regen` and return its exit status.

    Without `arguments` it is the program: it reads `sys.argv`, and Ctrl-C ends the process.
    """
    is_program = arguments is None and sys.stdout is sys.__stdout__
    terminal = Terminal(is_program)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    terminal.json = "--json" in arguments  # for a Ctrl-C that comes before the options are read
    watch = Watch(terminal)
    try:
        with terminal.opened():
            if is_program:
                supervise(terminal)
                watch.start()
            status = _ended(arguments, terminal, watch)
    except KeyboardInterrupt as stop:
        watch.finish(stop)
        status = INTERRUPTED
    if is_program and status == INTERRUPTED:
        watch.leave()
    return status


def _ended(arguments: list[str], terminal: Terminal, watch: Watch) -> int:
    try:
        from regencli.app import run

        run(arguments, terminal)
        if watch.heard:
            raise KeyboardInterrupt
        return FAILED if terminal.failed else DONE
    except (KeyboardInterrupt, Exception) as error:
        # A compiler or an import may have turned the interruption into an error of its own.
        if watch.heard or isinstance(error, KeyboardInterrupt):
            watch.finish(error)
            return INTERRUPTED
        terminal.tell("error", explained(error))
        return REFUSED
