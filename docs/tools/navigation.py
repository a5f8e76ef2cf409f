"""An extension of Sphinx that adds the navigation, so that no page needs a directive."""

from fnmatch import fnmatch

# By parent page and heading. A pattern stands for the pages of a folder that are not named here.
CONTENTS = {
    "index": {
        "Start": ["tutorial", "reading-maps", "choosing"],
        "Coming from": ["from-*"],
        "Guides": ["usage", "inputs", "group", "reports", "rules", "clusters", "api", "*"],
        "Models": ["models/*"],
        "Reference": ["outputs", "reference/*", "glossary"],
        "Evidence": ["tested", "validation"],
        "Development": ["architecture"],
    },
    "validation": {"": ["validation/*"]},
}


def contents(parent, pages):
    """The pages under each of the parent's headings."""
    named = (page for parts in CONTENTS.values() for part in parts.values() for page in part)
    left, headings = set(pages) - {*CONTENTS, *named}, {}
    for heading, entries in CONTENTS.get(parent, {}).items():
        headings[heading] = []
        for entry in entries:
            depth = entry.count("/")
            found = sorted(p for p in left if fnmatch(p, entry) and p.count("/") == depth)
            headings[heading] += found if "*" in entry else [entry]
            left -= set(found)
    return headings


def _add_contents(app, page, source):
    for heading, pages in contents(page, app.env.found_docs).items():
        options = [":hidden:", *[f":caption: {heading}"] * bool(heading)]
        source[0] += "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def setup(app):
    app.connect("source-read", _add_contents)
    app.connect("env-get-outdated", lambda *unused: list(CONTENTS))  # pages may have come or gone
