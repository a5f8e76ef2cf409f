"""The copy of the log in the output folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bids_bayes.errors import BidsBayesError
from bids_bayes.interfaces.progress import log
from bids_bayes.settings import Settings


def log_name(settings: Settings) -> str:
    """Calls for different participants get different names, so that they can run at once."""
    labels = sorted(settings.participant_labels)
    if settings.level == "group" or not labels:
        return f"logs/{settings.level}"
    return f"logs/sub-{labels[0]}" + f"_and{len(labels) - 1}more" * (len(labels) > 1)


@contextmanager
def logging_to_file(settings: Settings) -> Iterator[None]:
    path = settings.output_dir / f"{log_name(settings)}.log"
    path.parent.mkdir(exist_ok=True)
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    except BidsBayesError as error:
        handler.handle(log.makeRecord(log.name, logging.ERROR, "", 0, "%s", (error,), None))
        raise
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()
