"""The results that both levels write."""

from collections.abc import Mapping

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.results import Fit, Image, Key, Table
from bids_bayes.models.hdp.joint import JointFit
from bids_bayes.models.hdp.likelihood import Reduction
from bids_bayes.models.hdp.units import Units


def add_subject(
    fit: Fit, key: Key, joint: JointFit, subject: int, reduction: Reduction, units: Units
) -> None:
    noise = {"memory": reduction.memory, "innovation": reduction.innovation}
    add_posterior(fit, key, joint, joint.maps[subject] | noise, units)
    description = (
        "Clusters of voxels that share an effect size, numbered from the most negative; "
        "0 where the inclusion probability is at most 0.5."
    )
    fit.images.append(Image(key, "atom", units.expand(joint.labels[subject]), description))


def add_posterior(
    fit: Fit, key: Key, joint: JointFit, maps: Mapping[str, np.ndarray], units: Units
) -> None:
    expanded = {name: units.expand(values) for name, values in maps.items()}
    fit.posteriors[key] = Posterior(
        effect=expanded.pop("effect"),
        variance=expanded.pop("variance"),
        maps=expanded,
        diagnostics=joint.diagnostics,
        # The subjects of a joint fit share their traces, which are written once.
        traces={} if key.subject else joint.traces,
        warnings=() if key.subject else joint.warnings,
    )
    if units.regions is not None:
        columns = {"region": np.array(units.names()), **maps}
        fit.tables.append(
            Table(key, "regions", columns, "The maps' values in each region.", "table")
        )


def atom_table(key: Key, joint: JointFit) -> Table:
    numbers = np.arange(1, len(joint.centres) + 1)
    members = np.array([np.bincount(each, minlength=len(numbers) + 1)[1:] for each in joint.labels])
    columns = {
        "atom": numbers,
        "effect": joint.centres,
        "members": members.sum(axis=0),
        "subjects": np.count_nonzero(members, axis=0),
    }
    description = "The clusters in the atom maps: effect size, voxels or regions, and subjects."
    return Table(key, "atoms", columns, description, "table")
