"""Conditions that are named by numbers, which programs write in different ways."""

import re

# 1.0 from pandas, 1,00 from a spreadsheet, 1.000e+00 from NumPy and 1e+05 from R.
_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.0+|,00?|(\.[0-9]+)?[eE]\+[0-9]{2})")
_FRACTION = re.compile(r"-?(0|[1-9][0-9]{0,14})[.,][0-9]{1,15}")


def plain_code(name: str) -> str:
    """A whole number that was saved as a float, without its decimals. Other names stay."""
    if _FLOAT.fullmatch(name) and (value := float(name.replace(",", "."))).is_integer():
        return str(int(value)) if abs(value) < 1e15 else name
    return name


def fraction_of(name: str) -> float | None:
    """The value of a name such as 0.50."""
    return float(name.replace(",", ".")) if _FRACTION.fullmatch(name) else None
