"""The participants' own results behind a group analysis, where the output folder has them."""

from bids_bayes.derivatives.read import Analysis, read_analyses
from bids_bayes.derivatives.records import AnalysisRecord
from bids_bayes.reports.page import Page

Members = dict[str, Analysis]


def read_members(page: Page, group: AnalysisRecord) -> Members:
    """By a label such as "sub-01" or "sub-01 ses-2". Empty for another tool's maps."""
    # A BIDS URI without a dataset's name points into the output folder itself.
    folders = {source.rpartition("/")[0] for source in group["Sources"]}
    members = {}
    for person in group["Participants"]:
        if not any(folder.startswith(f"bids::{person}/") for folder in folders):
            continue
        with page.guard(f"the timing and motion of {person}", []):
            for analysis in read_analyses(page.output_dir, person.removeprefix("sub-")):
                entities = analysis.record["Entities"]
                used = f"bids::{analysis.record['Mask'].rpartition('/')[0]}" in folders
                if used and all(entities.get(n, t) == t for n, t in group["Entities"].items()):
                    own = (n for n in entities if n != "sub" and n not in group["Entities"])
                    members[" ".join([person, *(f"{n}-{entities[n]}" for n in own)])] = analysis
    return members
