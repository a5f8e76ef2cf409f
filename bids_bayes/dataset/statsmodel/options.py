"""A model's Options and Software."""

from bids_bayes.dataset.statsmodel.fields import Fields, plain_key, shown
from bids_bayes.dataset.statsmodel.model import SOFTWARE, RunOptions
from bids_bayes.dataset.statsmodel.remedies import REMEDIES

_OWN = ("Confounds", "DummyScans", "FDThreshold", "OnsetShift", "MergeTasks")
_BRAIN_MASK = {"suffix": {"mask"}, "desc": {"brain"}, "datatype": {"func"}}
# These choose one of the runs' brain masks.
_OF_THE_DATA = {"sub", "subject", "ses", "session", "task", "run", "space", "res", "resolution"}
_OF_THE_DATA |= {"acq", "acquisition", "cohort", "ext", "extension"}


def read_options(model: Fields, run: bool, notes: list[str]) -> RunOptions:
    options = model.child("Options", ["Mask", "Aggregate", *["HighPassFilterCutoffHz"] * run])
    if str(options.get("Aggregate", object, "none")).lower() != "none":
        options.report(f"Aggregate is not supported. {REMEDIES['Aggregate']}")
    software = model.child("Software")
    for name in software:
        if name.lower() != SOFTWARE:
            _check_foreign(software, name, notes)
    own = software.child(SOFTWARE, _OWN * run)
    cutoff = options.amount("HighPassFilterCutoffHz")
    if cutoff and cutoff >= 1:
        options.refuse(f"HighPassFilterCutoffHz is {cutoff:g}. For 128 s, write 0.0078125 (Hz).")
    dummy_scans = own.amount("DummyScans", whole=True)
    return RunOptions(
        high_pass=cutoff and round(1 / cutoff, 9),
        confounds=own.names("Confounds") if "Confounds" in own else None,
        dummy_scans=None if dummy_scans is None else int(dummy_scans),
        fd_threshold=own.amount("FDThreshold"),
        onset_shift=own.number("OnsetShift", own.get("OnsetShift"))
        if "OnsetShift" in own
        else None,
        merge_tasks=own.names("MergeTasks") if "MergeTasks" in own else None,
    )


def other_mask(model: Fields, notes: list[str]) -> str | None:
    """The Mask as text, unless it asks for the runs' brain masks, which are the default."""
    mask = model.child("Options").child("Mask")
    asked = {key.lower(): set(map(str, mask.items(key))) for key in mask}
    rest = {key for key, values in asked.items() if values != _BRAIN_MASK.get(key)}
    if not asked:
        return None
    if "suffix" not in asked or not rest <= _OF_THE_DATA:
        return shown({key: mask.get(key) for key in mask}, 200)
    if chosen := sorted(rest & {"sub", "subject", "ses", "session", "task", "run"}):
        notes.append(
            f"The model's Mask chooses a brain mask by {', '.join(chosen)}. The voxels in the "
            "brain masks of all analysed runs are used instead; --mask gives another image."
        )
    return None


def _check_foreign(software: Fields, name: str, notes: list[str]) -> None:
    """Another program's options are left to it, unless they would change the design."""
    content = software.get(name)
    keys = sorted(software.child(name)) if isinstance(content, dict) else []
    for key in keys:
        for known in ("ParametricModulations", "HRFderivatives"):
            if plain_key(key) == plain_key(known) and content[key] not in ("none", "None", []):
                software.report(f"{name}'s {key} is not supported. {REMEDIES[known]}")
    notes.append(
        f"The model's Software options for {name} are for that program, and are not applied"
        + (f": {', '.join(keys)}." if keys else ".")
    )
