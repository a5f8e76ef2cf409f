"""`python -m docs.tools.pictures [FOLDER]`: renew the manual's pictures and the tutorial's result.

It needs the `test` extra and Chromium. A FOLDER keeps the tutorial's files.
"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from docs.tools.tutorial import DOCS, TUTORIAL, blocks, run_tutorial


def save(tab, name, first, last):
    """The page from the top of one element to the bottom of another."""
    tab.evaluate("scrollTo(0, 0)")
    top, bottom = (tab.locator(each).first.bounding_box() for each in (first, last))
    height = bottom["y"] + bottom["height"] - top["y"]
    clip = {"x": top["x"] - 6, "y": top["y"] - 6, "width": top["width"] + 12, "height": height + 12}
    picture = Image.open(io.BytesIO(tab.screenshot(clip=clip, full_page=True)))
    picture.save(DOCS / "images" / f"{name}.png", optimize=True)


def take_pictures(folder):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1280, "height": 900})

        def visit(name):
            tab.goto((folder / name).as_uri())
            tab.wait_for_selector("body[data-ready]")

        visit("late/sub-01.html")
        save(tab, "timing", "#a1-trust", ".verdicts")
        visit("out/group.html")
        save(tab, "summary", "header", ".verdicts")
        save(tab, "report", ".viewer", ".contrast .strips")
        tab.select_option("[name=layer]", "Active, negligible or undecided")
        tab.wait_for_selector(".viewer[aria-busy=false]")
        save(tab, "states", ".viewer", ".viewer")


def main(folder):
    folder.mkdir(exist_ok=True)
    sentence, (quoted,) = run_tutorial(folder), blocks(TUTORIAL, "text")
    text = TUTORIAL.read_text(encoding="utf-8")
    TUTORIAL.write_text(text.replace(f"text\n{quoted}", f"text\n{sentence}"), encoding="utf-8")
    take_pictures(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).absolute())
