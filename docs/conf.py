"""The manual as a site: `sphinx-build -W docs site`. Its pages stay plain Markdown."""

import sys
from pathlib import Path

from bids_bayes import __version__

sys.path.insert(0, str(Path(__file__).parents[1]))

project, release = "bids-bayes", __version__
extensions = ["myst_parser", "sphinx_copybutton", "docs.tools.navigation", "docs.tools.reference"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # it would turn the two hyphens of a flag into a dash

html_theme = "furo"
html_title = f"bids-bayes {release}"
html_show_copyright = False
html_static_path = ["tools/manual.css"]
html_css_files = ["manual.css"]
