"""The generated reference, the navigation, and the names that the guides use."""

import re

import pytest

from bids_bayes import api, interfaces
from bids_bayes.cli.parser import build_parser
from docs.tools import navigation, reference
from docs.tools.tutorial import DOCS

GUIDES = ("tutorial", "usage", "choosing", "reading-maps", "reports", "glossary", "from-spm")


def test_the_reference_has_everything_that_the_help_has():
    flags, settings = build_parser().format_help().split("settings for --set")
    listed = reference.flags() + reference.settings()
    names = re.findall(r"^  (?:-\w[^,\n]*, )?(--[a-z-]+)", flags, re.M)
    names += re.findall(r"^  (\w+\.\w+)=", settings, re.M)
    assert len(names) > 100
    assert [name for name in names if not re.search(rf"`{name}[` ]", listed)] == []


def test_the_reference_has_every_public_name():
    text = reference.python()
    assert {*api.__all__, *interfaces.__all__} <= set(re.findall(r"^### (\w+)", text, re.M))
    assert "| `t_r` | " in text and "| `posterior_file` | " in text


@pytest.mark.parametrize("page", GUIDES)
def test_a_guide_names_only_flags_and_settings_that_exist(page):
    text = (DOCS / f"{page}.md").read_text()
    others = {"--data-only", "--citeproc", "--bibliography"}  # of the demo and of pandoc
    flags = {flag.replace("_", "-") for flag in re.findall(r"(?<![\w-])--[a-z][\w-]+", text)}
    assert flags - others <= set(build_parser()._option_string_actions)
    known = set(re.findall(r"`(\w+\.\w+)`", reference.settings()))
    assert set(re.findall(r"(\w+\.\w+)=", text)) <= known


def test_a_new_page_joins_the_navigation_once():
    pages = ["index", "usage", "new", "from-afni", "validation", "validation/new", "models/new"]
    top = navigation.contents("index", pages)
    assert top["Guides"].count("usage") == 1 and top["Guides"][-1] == "new"
    assert (top["Coming from"], top["Models"]) == (["from-afni"], ["models/new"])
    assert navigation.contents("validation", pages) == {"": ["validation/new"]}
