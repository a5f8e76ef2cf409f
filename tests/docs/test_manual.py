import re
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]


def test_every_link_in_the_manual_leads_somewhere():
    links = [
        (page, target)
        for page in (CHECKOUT / "README.md", *CHECKOUT.glob("docs/**/*.md"))
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    ]
    assert len(links) > 50
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []


def test_every_benchmark_has_a_page_that_the_index_lists():
    index = (CHECKOUT / "docs" / "validation.md").read_text()
    parts = {path.stem for path in CHECKOUT.glob("benchmarks/parts/[!_]*.py")}
    assert parts == set(re.findall(r"\(validation/(\w+)\.md\)", index))
