"""The names by which contrasts pass from node to node."""

import re
from collections.abc import Sequence

from bids_bayes.dataset.group.formula import INTERCEPT
from bids_bayes.dataset.group.participants import LONG_ENTITIES
from bids_bayes.dataset.statsmodel.model import Node, StatsModel
from bids_bayes.dataset.statsmodel.variables import matching

ENTITIES = {"task": "task", "run": "run", "space": "space", "cohort": "cohort"} | LONG_ENTITIES


def is_allowed(key: str, label: str | None, allowed: Sequence[str]) -> bool:
    """Labels match without regard to case, prefix and leading zeros, and contrasts by name."""
    if label is None or key == "contrast":
        return any(same_contrast(label or "", name) for name in allowed)
    prefix = f"{ENTITIES.get(key, key)}-"
    plain = {each.removeprefix(prefix).casefold().lstrip("0") for each in allowed}
    return label.casefold().lstrip("0") in plain


def same_contrast(found: str, name: str) -> bool:
    """Other tools' results have only an alphanumeric label left of a contrast's name."""
    label = "".join(filter(str.isalnum, name))
    return found == name or (label != name and found.lower() == label.lower())


def output_name(incoming: str | None, name: str) -> str:
    """As in pybids, where `incoming` is the one contrast that a group holds."""
    if incoming is None:
        return name
    return incoming if name == INTERCEPT else f"{incoming}_{name}"


def passes_on(model: StatsModel, node: Node, name: str) -> bool:
    """Whether `name` can be one of the t contrasts that `node` makes."""
    tests = {each.name: each.test for each in node.contrasts}
    patterns = node.variables if node.dummies is None else node.dummies
    grouped = any(each.name == "Group" for each in node.instructions)
    if node.dummies is None and (node.formula or node.hrf or grouped):
        patterns = ("*",)

    def names(own: str) -> bool:
        for other, test in tests.items():
            if same_contrast(own, other):
                return test == "t"
        return node.dummy_test == "t" and any(_fits(own, each) for each in patterns)

    def arrives(incoming: str) -> bool:
        return any(
            is_allowed("contrast", incoming, edge.filters.get("contrast", [incoming]))
            and passes_on(model, edge.source, incoming)
            for edge in model.entering(node)
        )

    if node.level == "Run" or "contrast" not in node.group_by and names(name):
        return names(name)
    # Other tools' labels have a capital letter where the name had an underscore.
    cuts = [match.span() for match in re.finditer(r"_|(?<=.)(?=[A-Z])", name)]
    parts = [(name, INTERCEPT), *((name[:start], name[end:]) for start, end in cuts)]
    return any(
        names(own) and same_contrast(name, output_name(incoming, own)) and arrives(incoming)
        for incoming, own in parts
    )


def _fits(name: str, pattern: str) -> bool:
    as_label = re.sub(r"[^\w*?]|_", "", pattern).lower()
    if name.isalnum() and as_label != pattern.lower() and matching(as_label, [name.lower()]):
        return True
    return bool(matching(pattern, [name]))
