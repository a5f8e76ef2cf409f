"""Errors that the user can act on. Each kind has its BEP027 exit code."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class BidsBayesError(Exception):
    """Shown without a traceback, so the message names the file, the cause and the remedy."""

    exit_code = 1


class InvalidDatasetError(BidsBayesError):
    """The dataset is not BIDS."""

    exit_code = 16


class UnknownLevelError(BidsBayesError):
    """The analysis level is unknown."""

    exit_code = 17


class NoMatchError(BidsBayesError):
    """The filters matched nothing."""

    exit_code = 18


class UsageError(BidsBayesError):
    """The command line or a setting is wrong."""

    exit_code = 64


class DataError(BidsBayesError):
    """An input file is wrong."""

    exit_code = 65


class MissingInputError(BidsBayesError):
    """An input file is missing."""

    exit_code = 66


class MissingResultsError(MissingInputError):
    """The group level lacks results. The command line adds the command that makes them."""

    def __init__(self, message: str, participants: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.participants = sorted(set(participants))


class OutputError(BidsBayesError):
    """The output cannot be created."""

    exit_code = 73


class Problems:
    """Collects errors so that the user sees them all at once."""

    def __init__(self) -> None:
        self.errors: list[BidsBayesError] = []

    @contextmanager
    def collect(self) -> Iterator[None]:
        try:
            yield
        except BidsBayesError as error:
            self.add(error)

    def add(self, error: BidsBayesError) -> None:
        if str(error) not in map(str, self.errors):
            self.errors.append(error)

    def raise_any(self) -> None:
        """Raise one error that lists every problem, with the exit code of the first."""
        if len(self.errors) == 1:
            raise self.errors[0]
        if self.errors:
            listing = "\n".join(f"- {error}" for error in self.errors)
            raise type(self.errors[0])(f"{len(self.errors)} problems:\n{listing}")


def closest_first(name: str, valid: Iterable[str], limit: int = 30) -> str:
    """The valid names as text, those most like `name` first."""
    ranked = sorted(
        set(valid),
        key=lambda other: (
            -difflib.SequenceMatcher(None, name.lower(), other.lower()).ratio(),
            other,
        ),
    )
    return listed(ranked, limit) or "none"


def listed(names: Iterable[str], limit: int = 30) -> str:
    """The distinct names as text, cut short where they are many."""
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:limit]) + f" and {len(unique) - limit} more" * (len(unique) > limit)
