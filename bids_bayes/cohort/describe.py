"""What went into a group analysis, as files: its coverage, its designs and its record."""

from collections.abc import Mapping
from pathlib import Path

from bids_bayes.cohort.loading import LoadedGroup
from bids_bayes.cohort.oddities import COLUMNS
from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.cohort.staleness import input_checksums
from bids_bayes.derivatives.description import source_uri
from bids_bayes.derivatives.records import (
    DesignRecord,
)
from bids_bayes.derivatives.write.analysis import Provenance, finish_bundle, start_bundle
from bids_bayes.derivatives.write.bundle import Bundle


def describe_group(plan: GroupPlan, loaded: LoadedGroup, links: Mapping[str, Path]) -> Bundle:
    """Among the `links`, the output folder has the empty name, as in BIDS URIs."""
    samples, members = plan.samples, plan.members
    people = list(dict.fromkeys(f"sub-{member.entities['sub']}" for member in members))
    whose = "all" if plan.min_coverage == 1 else f"at least {100 * plan.min_coverage:g}%"
    provenance = Provenance(
        plan.entities,
        [source_uri(path, links) for member in members for path in member.sources],
        people,
        plan.recipe,
        plan.units,
        plan.atlas,
        f"The group analysis took {len(people)} participants, in the "
        f"{loaded.grid.n_voxels:,} voxels that {whose} of them had. {plan.methods}",
        [*plan.notes, *loaded.notes],
    )
    keys = [sample.term_key(term) for sample in samples for term in sample.design.terms]
    bundle = start_bundle(provenance, keys, plan.geometry, loaded.grid, loaded.background)
    bundle.analysis["Fingerprint"] = loaded.checksum
    bundle.analysis["Coverage"] = bundle.image(
        bundle.names.path("probseg.nii.gz", desc="coverage"),
        loaded.coverage,
        {"Description": "The share of participants whose mask holds each voxel."},
    )
    bundle.analysis["ParticipantChecks"] = bundle.table(
        bundle.names.path("participants.tsv", desc="checks"),
        loaded.checks,
        {
            "Description": "How each participant's maps compare with the others'.",
            **{name: {"Description": COLUMNS[name]} for name in loaded.checks},
        },
    )
    if "" in links:
        bundle.analysis["Inputs"] = input_checksums(members, links[""])
    for sample in samples:
        design = sample.design
        rows = [
            " ".join(dict.fromkeys(p.subject.split("_")[0] for p in row))
            for row in sample.observations
        ]
        sidecar = {
            "Description": "The group design. Each observation is a weighted sum of its parts.",
            "Observations": [[part._asdict() for part in row] for row in sample.observations],
            "Terms": {term.name: term.rows for term in design.terms},
        }
        # Samples may share a key, as the mean and the difference of paired sessions do.
        twins = [other for other in samples if other.key == sample.key]
        desc = f"part{twins.index(sample) + 1}" if len(twins) > 1 else ""
        columns = {
            "participant_id": rows,
            **dict(zip(design.column_names, design.matrix.T, strict=True)),
        }
        bundle.analysis["Designs"].append(
            DesignRecord(
                Label=" ".join(filter(None, (*sample.key, desc))),
                File=bundle.table(
                    bundle.names.path("design.tsv", sample.key, desc=desc), columns, sidecar
                ),
                TaskColumns=list(design.column_names),
                Rows=len(rows),
                Censored=0,
            )
        )
    terms = {term.name: term for sample in samples for term in sample.design.terms}
    return finish_bundle(bundle, list(terms.values()), "term")
