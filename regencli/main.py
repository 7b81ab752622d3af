"""The entry point, which runs one command and turns its outcome into an exit status."""

import sys
from collections.abc import Sequence

from regencli.process.errors import error_message
from regencli.process.interrupts import INTERRUPTED, InterruptHandler
from regencli.process.terminal import Terminal

DONE = 0
VERDICT_IS_FAIL = 1
REFUSED = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `regen` and return its exit status.

    Without `arguments`, the command owns the process: it reads `sys.argv`, and Ctrl-C ends the process. With
    `arguments`, it is an ordinary function call that leaves the signal handlers alone.
    """
    owns_process = arguments is None and sys.stdout is sys.__stdout__
    arguments = list(sys.argv[1:] if arguments is None else arguments)

    terminal = Terminal(owns_process)
    # Ctrl-C may come before the options have been parsed, and must then be answered in the right format.
    terminal.json = "--json" in arguments
    interrupts = InterruptHandler(terminal)

    try:
        with terminal.opened():
            if owns_process:
                interrupts.install()
            status = _run(arguments, terminal, interrupts)
    except KeyboardInterrupt as interruption:
        interrupts.report(interruption)
        status = INTERRUPTED

    if owns_process and status == INTERRUPTED:
        interrupts.exit_now()
    return status


def _run(arguments: list[str], terminal: Terminal, interrupts: InterruptHandler) -> int:
    try:
        from regencli.app import run

        run(arguments, terminal)
        if interrupts.received:
            raise KeyboardInterrupt
    except (KeyboardInterrupt, Exception) as error:
        # A compiler or an import may have turned the interruption into an error of its own.
        if interrupts.received or isinstance(error, KeyboardInterrupt):
            interrupts.report(error)
            return INTERRUPTED
        terminal.tell("error", error_message(error))
        return REFUSED
    return VERDICT_IS_FAIL if terminal.verdict_is_fail else DONE
