"""What both commands need from the process: a log, signals, and an exit code for each error."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

log = logging.getLogger("bids_bayes")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Terminated(BaseException):
    pass


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        clear_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        sys.stderr.write(f"{clear_progress_bar}{level}{self.format(record)}\n")


def start_logging(verbose: bool = False) -> None:
    log.handlers = [_Console()]
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    log.propagate = False
    # A log that cannot be written, as on a full disk, must not hide the error that follows.
    logging.raiseExceptions = False


def exit_code_of(command: Callable[[], None]) -> int:
    # The app spreads its own work over threads, within --nprocs.
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    start_logging()
    # Names in a dataset can hold any letter, and a batch job's terminal is often ASCII.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, _terminate) if in_main_thread else None
    try:
        command()
    except (KeyboardInterrupt, _Terminated) as stop:
        log.error("Stopped. The results that were written are complete.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except Exception as error:
        from bids_bayes.interfaces.failures import explain

        log.debug("Traceback:", exc_info=True)
        explained = explain(error, "bids-bayes")
        log.error("%s", explained)
        return explained.exit_code
    finally:
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)
    return 0


def _terminate(*unused: object) -> NoReturn:
    raise _Terminated
