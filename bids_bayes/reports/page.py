"""The state of one page while it is built, and the guard around each of its parts."""

import base64
import logging
import math
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.read import read_output_table

logger = logging.getLogger(__name__)

_TABLES_KEPT = 128
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z](?: (?:[\w.]+=|-?(?=\d))[\w.]*\w)?")


def number(value: Any) -> str:
    """Any table cell or setting as short text, with numbers to three digits."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        whole = isinstance(value, int | np.integer) or abs(float(value)) >= 999.5
        return (f"{value:,.0f}" if whole else f"{value + 0.0:.3g}").replace("-", "−")
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {number(item)}" for name, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(number, value)) or "none"
    return str(value)


def percent(share: float) -> str:
    return f"{number(100.0 * share)}%" if math.isfinite(share) else "n/a"


def plural(noun: str) -> str:
    return noun.removesuffix("ex") + "ices" if noun.endswith("vertex") else f"{noun}s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def with_code(text: str) -> Markup:
    """Text in which backticks mark code. A bare flag is code too."""
    if "`" not in text:
        text = _FLAG.sub(r"`\g<0>`", text)
    pieces = enumerate(re.split(r"`([^`]+)`", text))
    return Markup().join(Markup("<code>%s</code>") % each if i % 2 else each for i, each in pieces)


def sort_key(value: Any) -> str:
    """A cell's full value, by which the scripts sort. Empty where it is missing."""
    if isinstance(value, int | float | np.number | np.bool_):
        return f"{float(value):.7g}" if math.isfinite(value) else ""
    return "" if value is None or value is pd.NA else str(value)


def key_title(key: Mapping[str, str]) -> str:
    """A result's key in words, as in "faces, age"."""
    words = (
        text if name in ("contrast", "term", "desc") else f"{name} {text}"
        for name, text in key.items()
    )
    return ", ".join(words)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bids_bayes.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(number=number, percent=percent, counted=counted, key_title=key_title)
_TEMPLATES.filters.update(with_code=with_code, sort_key=sort_key)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def render(template: str, /, **values: Any) -> Markup:
    return Markup(_TEMPLATES.get_template(template).render(values))


def part(macro: str, /, *arguments: Any, **values: Any) -> Markup:
    """Call a macro of `parts.html`."""
    return getattr(_TEMPLATES.get_template("parts.html").module, macro)(*arguments, **values)


@dataclass
class Page:
    """`volumes` maps compressed arrays to their ids, and `warnings` texts to their sources."""

    output_dir: Path
    volumes: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    stale: list[str] = field(default_factory=list)
    incomplete: bool = False

    def __post_init__(self) -> None:
        self._read_table = lru_cache(_TABLES_KEPT)(read_output_table)

    def table(self, name: str) -> pd.DataFrame:
        """Several parts of a page read the same tables, and each may change its copy."""
        return self._read_table(self.output_dir / name).copy()

    def embed(self, codes: np.ndarray) -> str:
        """Put bytes into the page, once, and return the id by which scripts find them."""
        text = base64.b64encode(zlib.compress(codes.astype(np.uint8).tobytes(), 4)).decode()
        return self.volumes.setdefault(text, f"volume-{len(self.volumes)}")

    def warn(self, text: str, source: str = "") -> None:
        """A text about one image, such as a run, is told once for all the images that have it."""
        if about := re.fullmatch(r"sub-[^_ ]+_(\S+)_bold\.[a-z.]+: (.+)", text, re.DOTALL):
            run = " ".join(re.findall(r"(?<![^_])(?:ses|acq|dir|run|echo)-[^_]+", about[1]))
            text = re.sub("^the ", "The ", about[2])
            source = ", ".join(filter(None, [source, run]))
        sources = self.warnings.setdefault(text, [])
        if source and source not in sources:
            sources.append(source)

    @contextmanager
    def guard(self, what: str, notes: list[Markup]) -> Iterator[None]:
        """Turn any failure into an entry of `notes` and a warning, so that the page survives."""
        try:
            yield
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".replace(f"{self.output_dir}/", "")
            text = (
                f"The report could not show {what} ({cause}). Restore the file if it is damaged, "
                "or run the analysis again."
            )
            logger.warning(text)
            logger.debug("The failure in full:", exc_info=True)
            self.warn(text)
            self.incomplete = True
            notes.append(part("failure", text))

    def block(self, what: str, draw: Callable[..., Markup], *arguments: Any) -> Markup:
        """`draw(page, *arguments)`, or a note that says why it failed."""
        made: list[Markup] = []
        with self.guard(what, made):
            made.append(draw(self, *arguments))
        return made[0]
