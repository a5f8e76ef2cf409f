"""nipype graphs for the two levels. Only the names in `__all__` are stable."""

from typing import Any

__all__ = ["init_group_wf", "init_participant_wf"]


def __getattr__(name: str) -> Any:
    """The command's parser is among what these need, and the command imports this package."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bids_bayes.workflows import public

    return getattr(public, name)
