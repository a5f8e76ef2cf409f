import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
HOUSE_PEAKS = [(14, 15, 0), (26, 17, 0)]


def scripts(page):
    """The page's blocks of Python, joined by their titles."""
    text, found = (DOCS / page).read_text(), {}
    blocks = re.findall(r'```python(?: title="(.*?)")?\n(.*?)```', text, re.DOTALL)
    assert len(blocks) == text.count("```python")
    for title, code in blocks:
        found[title] = found.get(title, "") + code
    return found


def run_script(page, title):
    names = {}
    exec(scripts(page)[title], names)
    return names
