"""The methods text: Markdown and BibTeX for a manuscript, and the same in plain words."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from bids_bayes.derivatives.read import Analysis
from bids_bayes.derivatives.records import FitRecord
from bids_bayes.reports.page import Page, render

_FIELD = re.compile(r"(\w+)\s*=\s*(?:\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}|(\d+))")
_ACCENTS = {"'": "\u0301", "`": "\u0300", '"': "\u0308", "^": "\u0302", "~": "\u0303"}


def _plain(latex: str) -> str:
    text = re.sub(r"""\\(['`"^~])\{?\\?(\w)""", lambda m: m[2] + _ACCENTS[m[1]], latex)
    text = re.sub(r"[{}\\$]", "", text).replace("--", "–")
    return unicodedata.normalize("NFC", " ".join(text.split()))


class Reference:
    """A BibTeX entry, as far as a reader needs it."""

    def __init__(self, bibtex: str) -> None:
        self.fields = {m[1].lower(): _plain(m[2] or m[3] or "") for m in _FIELD.finditer(bibtex)}
        self.authors = [
            name.split(",")[0] if "," in name else name.split(" ")[-1]
            for name in self.fields.get("author", "").split(" and ")
        ]

    def short(self) -> str:
        many = len(self.authors) > 2 or "others" in self.authors
        names = f"{self.authors[0]} et al." if many else " and ".join(self.authors)
        return f"{names} {self.fields.get('year', '')}".strip()

    def full(self) -> str:
        source = (self.fields.get(name) for name in ("journal", "booktitle", "volume", "pages"))
        doi = f"doi:{self.fields['doi']}" if "doi" in self.fields else ""
        parts = (self.short(), self.fields.get("title"), ", ".join(filter(None, source)), doi)
        return ". ".join(filter(None, parts))


@dataclass(frozen=True)
class Methods:
    """`sections` pairs the titles of analyses with their paragraphs. Equal texts are told once."""

    sections: list[tuple[str, tuple[str, ...]]]
    citations: dict[str, str]

    def markdown(self) -> str:
        blocks = ["# Methods"]
        for title, paragraphs in self.sections:
            blocks += [f"## {title}"] * (len(self.sections) > 1) + list(paragraphs)
        return "\n\n".join(blocks) + "\n"

    def bibtex(self) -> str:
        return "\n\n".join(self.citations[key].strip() for key in sorted(self.citations)) + "\n"


def _software(analysis: Analysis) -> str:
    seeds = sorted({fit["Seed"] for fit in analysis.fits if fit["Estimator"] != "glm"})
    seed = f" (random seed {', '.join(map(str, seeds))})" if seeds else ""
    return (
        f"The analysis was run with bids-bayes {analysis.record['Versions']['bids-bayes']}{seed}."
    )


def _rule_sentences(fit: FitRecord) -> list[str]:
    """The guarantee of `desc-active` states the thresholds that were used."""
    guarantees = (
        f"Active voxels were those of the rule `{result['ActiveRule']}`. "
        + result["Masks"]["active"]["Guarantee"]
        for result in fit["Results"]
    )
    return list(dict.fromkeys(guarantees))


def collect_methods(analyses: Sequence[Analysis], titles: Sequence[str]) -> Methods:
    texts: dict[tuple[str, ...], list[str]] = {}
    citations: dict[str, str] = {}
    for analysis, title in zip(analyses, titles, strict=True):
        paragraphs = [f"{_software(analysis)} {analysis.record['Methods']}"]
        paragraphs += [" ".join([fit["Methods"], *_rule_sentences(fit)]) for fit in analysis.fits]
        texts.setdefault(tuple(filter(None, paragraphs)), []).append(title)
        for fit in analysis.fits:
            citations |= fit["Citations"]
    return Methods([("; ".join(names), text) for text, names in texts.items()], citations)


def methods_section(page: Page, methods: Methods, files: str) -> Markup:
    references = {key: Reference(bibtex) for key, bibtex in methods.citations.items()}

    def name(citation: re.Match[str]) -> str:
        return references[citation[1]].short() if citation[1] in references else citation[0]

    def readable(paragraph: str) -> list[str]:
        """Pieces that alternate between text and code."""
        bracketed = re.sub(r"\[([^\[\]]*@[^\[\]]*)\]", r"(\1)", paragraph)
        return re.split(r"`([^`]+)`", re.sub(r"@([\w-]+)", name, bracketed))

    sections = [(title, list(map(readable, text))) for title, text in methods.sections]
    listing = sorted(reference.full() for reference in references.values())
    return render("methods.html", sections=sections, references=listing, files=files)
