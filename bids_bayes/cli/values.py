"""Reading the values of single flags."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

_MEGABYTES = {"k": 2**-10, "m": 1, "g": 2**10, "t": 2**20}


def path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def label(prefix: str) -> Callable[[str], str]:
    def without_prefix(text: str) -> str:
        return text.rstrip("/").removeprefix(f"{prefix}-")

    return without_prefix


def number(text: str) -> float:
    if not 0 <= (value := _float(text)) < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a number of 0 or more")
    return value


def signed_number(text: str) -> float:
    if not math.isfinite(value := _float(text)):
        raise ArgumentTypeError(f"{text!r} is not a number, such as 2 or -4.5")
    return value


def _float(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def count(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def positive_count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def count_or_auto(text: str) -> int | None:
    return None if text == "auto" else count(text)


def memory(default_unit: str) -> Callable[[str], int]:
    def megabytes(text: str) -> int:
        match = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)b?", text.lower())
        if not match or not float(match[1]):
            raise ArgumentTypeError(f"{text!r} is not an amount of memory, such as 8000 or 8G")
        return math.ceil(float(match[1]) * _MEGABYTES[match[2] or default_unit])

    return megabytes


def smoothing(text: str) -> float:
    """FWHM, or FitLins' FWHM:LEVEL:TYPE."""
    fwhm, level, kind = [*text.lower().split(":", 2), "", ""][:3]
    if level not in ("", "run", "l1"):
        raise ArgumentTypeError(f"only runs are smoothed, not {level!r}; write {fwhm}:run")
    if kind not in ("", "iso"):
        raise ArgumentTypeError(f"the only kind of smoothing is iso, not {kind!r}")
    return number(fwhm)
