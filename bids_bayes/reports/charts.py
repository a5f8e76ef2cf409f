"""Small SVG charts, which need no plotting library. Their text is escaped."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike
from PIL import Image

from bids_bayes.reports.page import number, render

# Okabe and Ito's colours and ColorBrewer's RdBu: both are safe for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888")
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#ffffff", "#fddbc7", "#ef8a62", "#b2182b")
INK, FAINT, GRID = "#444c56", "#a9b0b8", "#e4e7eb"
LINE_HEIGHT, LETTER_WIDTH, LONGEST_LABEL = 12, 6.2, 26


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def shorten(text: str) -> str:
    """Cut from the middle, because region names differ at their ends."""
    return text if len(text) <= LONGEST_LABEL else f"{text[:9]}…{text[10 - LONGEST_LABEL :]}"


def label_room(labels: Sequence[str]) -> float:
    return LETTER_WIDTH * max((len(shorten(label)) for label in labels), default=0) + 12


def ticks(low: float, high: float, whole: bool = False) -> np.ndarray:
    """About five round values between `low` and `high`."""
    rough = (high - low) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(next(power * m for m in (1, 2, 5, 10) if power * m >= rough), float(whole))
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _span(values: ArrayLike) -> tuple[float, float]:
    finite = np.asarray(values, float).ravel()
    finite = finite[np.isfinite(finite)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    margin = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1.0
    return low - margin, high + margin


@dataclass
class Drawing:
    """Shapes in pixels, with y downwards. `title` is read aloud in place of the picture."""

    title: str
    width: float
    height: float
    shapes: list[tuple[str, dict[str, Any], str]] = field(default_factory=list)

    def add(self, tag: str, text: str = "", /, **attributes: Any) -> None:
        rounded = {
            name.replace("_", "-"): round(float(value), 2) if isinstance(value, float) else value
            for name, value in attributes.items()
        }
        self.shapes.append((tag, rounded, text))

    def path(self, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
        """A line through the points, broken where one is missing."""
        steps, pen = [], "M"
        for across, down in zip(np.asarray(x).tolist(), np.asarray(y).tolist(), strict=True):
            present = math.isfinite(across + down)
            steps.append(f"{pen}{across:.1f} {down:.1f}" if present else "")
            pen = "L" if present else "M"
        self.add("path", d="".join(steps), **{"fill": "none", "stroke": INK, **style})

    def text(self, x: float, y: float, text: str, anchor: str = "middle", turn: float = 0) -> None:
        place = f"translate({x:.1f} {y:.1f})" + (f"rotate({turn:.1f})" if turn else "")
        self.add("text", text, transform=place, text_anchor=anchor)

    def svg(self) -> Markup:
        return render("drawing.svg", drawing=self)


class Chart(Drawing):
    """Axes that hold all of `x` and `y`. With `names`, x is 0, 1, ... and is labelled by them."""

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        x_label: str,
        y_label: str,
        size: tuple[float, float] = (440, 240),
        names: Sequence[str] = (),
    ) -> None:
        width, height = size
        turned = label_room(names) * len(names) > width - 70
        room = label_room(names) - LINE_HEIGHT if turned else 0
        super().__init__(f"{y_label} by {x_label}", width, height + room)
        self.x_span = (-0.6, len(names) - 0.4) if names else _span(x)
        self.y_span = _span(y)
        self.left, self.right, self.top, self.bottom = 62, width - 12, 10, height - 38
        for tick in ticks(*self.y_span):
            down = float(self.down(tick))
            self.path([self.left, self.right], [down, down], stroke=GRID if tick else "#9aa3ad")
            self.text(self.left - 5, down, f"{tick + 0.0:.6g}".replace("-", "−"), "end")
        marks = {float(t): number(t) for t in ticks(*self.x_span, bool(np.all(np.mod(x, 1) == 0)))}
        if names:
            stride = math.ceil(LINE_HEIGHT * len(names) / (self.right - self.left))
            marks = {i: shorten(names[i]) for i in range(0, len(names), stride)}
        for position, label in marks.items():
            across = float(self.across(position))
            if turned:
                self.text(across, self.bottom + 5, label, "end", -90)
            else:
                self.text(across, self.bottom + 11, label)
        self.path([self.left, self.left, self.right], [self.top, self.bottom, self.bottom])
        self.text((self.left + self.right) / 2, self.height - 9, x_label)
        self.text(9, (self.top + self.bottom) / 2, y_label, turn=-90)

    @classmethod
    def of_names(cls, names: Sequence[str], y: ArrayLike, y_label: str) -> "Chart":
        """A place on the x axis for each name, such as a participant's."""
        return cls([0], y, "", y_label, (min(900, max(440, 80 + 16 * len(names))), 220), names)

    def across(self, x: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(x, float), self.x_span, (self.left, self.right))

    def down(self, y: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(y, float), self.y_span, (self.bottom, self.top))

    def line(self, x: ArrayLike, y: ArrayLike, stroke: str, width: float = 1.5) -> None:
        self.path(self.across(x), self.down(y), stroke=stroke, stroke_width=width)

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, fill: str) -> None:
        across = np.r_[self.across(x), self.across(x)[::-1]]
        down = np.r_[self.down(lower), self.down(upper)[::-1]]
        present = np.isfinite(down)
        self.path(across[present], down[present], stroke="none", fill=fill, opacity=0.2)

    def points(
        self, x: ArrayLike, y: ArrayLike, radius: float = 3, tips: Sequence[str] = (), **style: Any
    ) -> None:
        """Pointing at a point shows its tip."""
        for index, (across, down) in enumerate(zip(self.across(x), self.down(y), strict=True)):
            if np.isfinite(across + down):
                tip = Markup("<title>%s</title>") % tips[index] if tips else ""
                self.add("circle", tip, cx=across, cy=down, r=radius, **style)


def _png(shares: np.ndarray) -> str:
    """Values between -1 and 1 as an image URL, in the diverging colours; grey where missing."""
    stops = np.array([list(bytes.fromhex(stop[1:])) for stop in DIVERGING])
    levels = np.linspace(0, len(stops) - 1, 127)
    palette = np.column_stack([np.interp(levels, range(len(stops)), rgb) for rgb in stops.T])
    codes = np.nan_to_num(np.rint(63 * np.clip(shares, -1, 1)) + 63, nan=127)
    image = Image.fromarray(codes.astype(np.uint8))
    image.putpalette(np.rint(palette).astype(np.uint8).tobytes() + bytes([190] * 3))
    image.save(buffer := io.BytesIO(), "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def heatmap(
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    limit: float,
    units: str,
    size: tuple[float, float],
) -> Drawing:
    """A matrix on a scale of ±`limit`. Labels are thinned to fit; pointing at a cell names it."""
    (width, height), left, top = size, max(label_room(rows), 16), label_room(columns)
    drawing = Drawing(units, left + max(width, 190) + 16, top + height + 52)
    box = {"x": left, "y": top, "width": width, "height": height}
    drawing.add("rect", **box, fill="none", stroke=INK)
    names = {"data_rows": "\t".join(rows), "data_columns": "\t".join(columns)}
    drawing.add("image", **box, **names, href=_png(values / limit), preserveAspectRatio="none")
    for i in range(0, len(rows), math.ceil(1.2 * LINE_HEIGHT * len(rows) / height)):
        drawing.text(left - 5, top + (i + 0.5) * height / len(rows), shorten(rows[i]), "end")
    for i in range(0, len(columns), math.ceil(LINE_HEIGHT * len(columns) / width)):
        across = left + (i + 0.5) * width / len(columns)
        drawing.text(across, top - 5, shorten(columns[i]), "start", -90)
    bar = {"x": left, "y": top + height + 12, "width": 180, "height": 10}
    drawing.add("image", **bar, href=_png(np.linspace(-1, 1, 63)[None]), preserveAspectRatio="none")
    for offset, value, anchor in ((0, -limit, "start"), (90, 0, "middle"), (180, limit, "end")):
        drawing.text(left + offset, top + height + 31, number(value), anchor)
    drawing.text(left + 90, top + height + 44, units)
    return drawing
