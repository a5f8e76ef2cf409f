"""The table of a null check or a cross-validation, as files."""

from collections.abc import Mapping, Sequence

from bids_bayes.derivatives.records import FORMAT_VERSION, CheckRecord
from bids_bayes.derivatives.write.bundle import Bundle

_DESCRIPTIONS = {
    ("nullcheck", "participant"): "Each model was refitted with invented designs, the real design "
    "kept as nuisance. Every flagged voxel is a false positive.",
    ("nullcheck", "group"): "Each model was refitted on the participants' residual maps with "
    "random signs. Every flagged voxel is a false positive.",
    ("crossvalidation", "participant"): "Each model was fitted to alternate runs, or to half of a "
    "single run. r2 is the share of the other half's unsmoothed GLM map that it predicts, weighted "
    "by inverse variance.",
    ("crossvalidation", "group"): "Each model was fitted to half of the participants. r2 is the "
    "share of the other half's unsmoothed GLM map that it predicts, weighted by inverse variance.",
}
_NULL_LIMIT = 0.001


def add_check(
    bundle: Bundle, check: str, table: Mapping[str, list], skipped: Sequence[str], seed: int
) -> list[str]:
    """Put the table and its record into the bundle, and return the warnings."""
    description = _DESCRIPTIONS[check, bundle.analysis["Level"]]
    warnings = [
        f"This check leaves out {name}, which is fitted to time series and not to effect maps."
        for name in skipped
    ]
    if not table["estimator"]:
        warnings.append(
            "Nothing was cross-validated: no t contrast can be estimated in both halves of the "
            "data, as with few scans or participants, or with a contrast between runs."
        )
    if check == "nullcheck":
        rows = zip(table["estimator"], table["active"], table["mean_rate"], strict=True)
        warnings += [
            f"Where no effect can exist, {name} flags {rate:.2%} of the voxels on average, more "
            f"than the {_NULL_LIMIT:.1%} that it should. Treat its result with caution."
            for name, active, rate in rows
            if active and rate > _NULL_LIMIT
        ]
    name = bundle.names.path("check.tsv", desc=check)
    record = CheckRecord(
        FormatVersion=FORMAT_VERSION,
        Check=check,
        File=bundle.table(name, table, {"Description": description, "Seed": seed}),
        Description=description,
        Warnings=warnings,
        Fingerprint=bundle.analysis["Fingerprint"],
    )
    bundle.record(bundle.names.path("record.json", desc=check), record)
    return warnings
