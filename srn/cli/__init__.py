"""The command line: arguments in, text out. This file starts it, and turns exceptions into exit statuses."""

from __future__ import annotations

import _thread
import gc
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress

import click

from srn.cli.commands import srn
from srn.cli.terminal import Status, choose_encoding
from srn.errors import Error, LimitError, ModelError, UsageError

_SECONDS_TO_LEAVE_FINALIZER = 0.1  # empirical: ample for a finalizer, and too short for a person to notice
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # empirical: more than the imports make, which leave little garbage


def run(arguments: Sequence[str] | None = None) -> int:
    """Runs one command line, by default that of this process. Prints any error, and returns the exit status."""
    try:
        status = srn.main(arguments, "srn", standalone_mode=False) or Status.DONE
        sys.stdout.flush()
        return int(status)
    except click.ClickException as error:
        error.show()
        return Status.WRONG_USAGE
    except (click.Abort, KeyboardInterrupt):
        return Status.INTERRUPTED
    except Error as error:
        click.echo(str(error) if isinstance(error, ModelError) else f"srn: {error}", err=True)
        return _status_of(error)
    except BrokenPipeError:
        return Status.DONE
    except (OSError, MemoryError) as error:
        click.echo(f"srn: {error or 'this machine ran out of memory'}", err=True)
        return Status.LIMIT
    except Exception as error:
        if os.environ.get("SRN_TRACEBACK"):
            raise
        click.echo(f"srn: internal error, {error!r}. Please report it; SRN_TRACEBACK=1 shows where it arose.", err=True)
        return Status.INTERNAL_ERROR


def _status_of(error: Error) -> Status:
    in_flag = isinstance(error, ModelError) and error.file.startswith("--")  # the text of a flag is named after it
    if in_flag or isinstance(error, UsageError):
        return Status.WRONG_USAGE
    if isinstance(error, LimitError):
        return Status.LIMIT
    return Status.WRONG_MODEL


def _interrupt_again(lost: sys.UnraisableHookArgs) -> None:
    """Python drops an exception that arises in a finalizer, and Ctrl-C can arrive in one."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(_SECONDS_TO_LEAVE_FINALIZER, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    """The `srn` program. It sets what belongs to the whole process, which `run` leaves alone, and does not return."""
    sys.unraisablehook = _interrupt_again
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would compete with srn's own
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        choose_encoding(stream)
    status = run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)  # at once: a kernel may still be running after Ctrl-C, and freeing gigabytes takes time
