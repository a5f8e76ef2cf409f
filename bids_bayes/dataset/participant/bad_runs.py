"""Faults that belong to one run, which --skip-bad-runs can leave out."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bids_bayes.errors import BidsBayesError, DataError, Problems


class TooLargeError(DataError):
    """Never a reason to leave a run out, or a result would depend on the machine."""


class RunFaults(Problems):
    """Collected errors, and for each BOLD image those that are its own."""

    def __init__(self) -> None:
        super().__init__()
        self.by_run: dict[Path, Problems] = {}

    @contextmanager
    def of(self, bold: Path) -> Iterator[None]:
        try:
            yield
        except TooLargeError as error:
            self.add(error)
        except BidsBayesError as error:
            self.blame(bold, error)

    def blame(self, bold: Path, error: BidsBayesError) -> None:
        self.add(error)
        self.by_run.setdefault(bold, Problems()).add(error)

    def reasons(self) -> dict[Path, str]:
        """One line for each bad run."""
        return {
            bold: " ".join(" ".join(map(str, problems.errors)).split())
            for bold, problems in self.by_run.items()
        }


def with_remedy(error: BidsBayesError, sound: int) -> BidsBayesError:
    others = "run" if sound == 1 else f"{sound} runs"
    gap = "\n" if "\n" in str(error) else " "
    return type(error)(f"{error}{gap}To go on with the other {others}, add --skip-bad-runs.")


def skip_note(bold: Path, reason: str) -> str:
    return f"The run {bold.name} is left out by --skip-bad-runs: {reason}"
