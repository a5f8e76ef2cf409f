"""The group level: all subjects jointly, their groups, and the population."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_bayes.errors import DataError, UsageError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, Sample, Subject, Summary
from bids_bayes.models.base.results import Fit, Image, Key, Table
from bids_bayes.models.hdp.joint import JointFit, fit_jointly
from bids_bayes.models.hdp.likelihood import Likelihood, delay_grid
from bids_bayes.models.hdp.outputs import add_posterior, add_subject, atom_table
from bids_bayes.models.hdp.spec import HdpSettings, response_methods
from bids_bayes.models.hdp.storage import as_fitted, restore
from bids_bayes.models.hdp.subject_groups import SubjectGroups, group_subjects
from bids_bayes.models.hdp.units import Units, choose_units
from bids_bayes.models.shared.designs import refuse_repeated
from bids_bayes.models.shared.summary.group import summarize_values

_LEAST_DOF = 2
# A group of two has 1, at which the posterior's variance would be infinite.
_FEWEST_DOF = 1.1


def fit_group(data: GroupData, settings: HdpSettings, context: Context) -> Fit:
    units = choose_units(data.domain, settings.unit)
    fit = Fit()
    estimates = {
        contrast: _fit_subjects(fit, data, contrast, labels, units, settings, context)
        for contrast, labels in _subjects_by_contrast(data.samples).items()
    }
    for sample in data.samples:
        _fit_population(fit, data, sample, estimates, units, settings, context)
    return fit


def check_samples(
    samples: Sequence[Sample],
    settings: HdpSettings,
    subjects: Mapping[str, Subject] | None = None,
) -> None:
    """With `subjects`, the settings of their stored statistics are checked too."""
    refuse_repeated(samples, "hdp")
    for contrast, labels in _subjects_by_contrast(samples).items():
        if subjects is not None:
            as_fitted([subjects[label] for label in labels], contrast, settings)
        if len(labels) < 2:
            raise DataError(f"Only {labels[0]} has {contrast}. A joint fit needs two participants.")
        if settings.groups != "auto" and settings.groups > len(labels):
            raise UsageError(
                f"Setting hdp.groups is {settings.groups}, but only {len(labels)} participants "
                f"have {contrast}. Give at most {len(labels)}, or auto."
            )


def _subjects_by_contrast(samples: Sequence[Sample]) -> dict[str, list[str]]:
    labels: dict[str, set[str]] = {}
    for part in (part for each in samples for parts in each.observations for part in parts):
        labels.setdefault(part.contrast, set()).add(part.subject)
    return {contrast: sorted(each) for contrast, each in labels.items()}


def _fit_subjects(
    fit: Fit,
    data: GroupData,
    contrast: str,
    labels: list[str],
    units: Units,
    settings: HdpSettings,
    context: Context,
) -> dict[str, np.ndarray]:
    """Add the joint fit's results, and return each subject's estimate without shrinkage."""
    subjects = [data.subjects[label] for label in labels]
    asked, settings = settings, as_fitted(subjects, contrast, settings)
    reductions = [restore(subject, contrast, units) for subject in subjects]
    if settings != asked:
        fit.warnings.append(
            "The participants' statistics have the Poisson response, which lacks an undershoot, "
            f"and delays up to {settings.max_delay:g} s, so the group has too. To change that, run "
            "the participant level again."
        )
    last_delay = min((each.last_delay for each in reductions if each.last_delay), default=None)
    if (methods := response_methods(settings, last_delay)) not in fit.methods:
        fit.methods.append(methods)
    likelihoods = [each.likelihoods[contrast] for each in reductions]
    joint = fit_jointly(
        likelihoods, delay_grid(settings), units.neighbours(), settings, context.branch(contrast)
    )
    for subject, label in enumerate(labels):
        add_subject(fit, Key(contrast, subject=label), joint, subject, reductions[subject], units)
    key = Key(contrast, desc="subjects")
    fit.images += _mean_maps(key, joint, np.ones(len(labels), bool), "all participants", units)
    fit.tables += [atom_table(key, joint), _trace_table(key, joint)]
    fit.warnings += [f"Joint fit of {contrast}: {warning}" for warning in joint.warnings]
    groups = group_subjects(joint.maps, likelihoods, settings, context.rng("groups", contrast))
    _add_groups(fit, key, joint, groups, labels, units)
    return {label: each.mean() for label, each in zip(labels, likelihoods, strict=True)}


def _mean_maps(
    key: Key, joint: JointFit, members: np.ndarray, who: str, units: Units
) -> list[Image]:
    effect = np.average([maps["effect"] for maps in joint.maps], axis=0, weights=members)
    share = np.mean(joint.labels[members] > 0, axis=0).astype(np.float32)
    active = f"Share of {who} whose inclusion probability is above 0.5."
    return [
        Image(key, "effect", units.expand(effect), f"Mean of the posterior means of {who}."),
        Image(key, "share", units.expand(share), active),
    ]


def _trace_table(key: Key, joint: JointFit) -> Table:
    chain, draw = np.indices(next(iter(joint.traces.values())).shape).reshape(2, -1) + 1
    columns = {"chain": chain, "draw": draw} | {n: x.ravel() for n, x in joint.traces.items()}
    return Table(key, "traces", columns, "The course of the joint fit.", "traces")


def _add_groups(
    fit: Fit, key: Key, joint: JointFit, groups: SubjectGroups, labels: list[str], units: Units
) -> None:
    count = int(groups.labels.max())
    for number in range(1, count + 1):
        who = f"the participants of cluster {number}"
        own = key._replace(desc=f"cluster{number}")
        fit.images += _mean_maps(own, joint, groups.labels == number, who, units)
    members = {"participant_id": np.array(labels), "cluster": groups.labels}
    members["probability"] = groups.probabilities[np.arange(len(labels)), groups.labels - 1]
    members |= {f"probability_{n}": each for n, each in enumerate(groups.probabilities.T, 1)}
    left, right, distance, size = groups.linkage.T
    tree = {"left": left.astype(int), "right": right.astype(int), "distance": distance}
    tree["size"] = size.astype(int)
    maps = f"{groups.map_name} maps"
    fit.tables += [
        _grouping_table(key, groups),
        Table(
            key,
            "clusters",
            members,
            f"Participants with similar {maps}, and the probability that each belongs to their own "
            "cluster and to every cluster, given the others' clusters.",
            "table",
        ),
        Table(
            key, "linkage", tree, f"Ward's tree of the {maps}.", "dendrogram", {"Leaves": labels}
        ),
    ]
    if groups.silhouettes:
        counts = np.array(list(groups.silhouettes))
        widths = list(groups.silhouettes.values())
        columns = {"groups": counts, "silhouette": widths, "chosen": counts == count}
        description = "Mean silhouette of each number of groups; below 0.25 they are not distinct."
        fit.tables.append(Table(key, "silhouettes", columns, description, "curve"))


def _grouping_table(key: Key, groups: SubjectGroups) -> Table:
    count = int(groups.labels.max())
    columns: dict[str, list] = {
        "groups": [count],
        "maps": [groups.map_name],
        "silhouette": [
            groups.silhouettes.get(count, max(groups.silhouettes.values(), default=0.0))
        ],
        "p": [groups.p],
    }
    strength = "strong" if groups.p <= 0.01 else "some" if groups.p <= 0.05 else "no clear"
    outcome = f"They form {count} clusters" if count > 1 else "They form one cluster"
    description = (
        f"There is {strength} evidence that the participants fall into groups: a single population "
        f"of the same spread splits as cleanly with p = {groups.p:.3f}. {outcome} here. The "
        "silhouette is that of the chosen cut, or with one cluster, of the best cut."
    )
    return Table(key, "grouping", columns, description, "table")


def _fit_population(
    fit: Fit,
    data: GroupData,
    sample: Sample,
    estimates: Mapping[str, Mapping[str, np.ndarray]],
    units: Units,
    settings: HdpSettings,
    context: Context,
) -> None:
    """Give each term of a random-effects regression the prior that a subject's effects have.

    The subjects' posterior means will not do as its data: they lean towards the same atoms, so
    they would agree with each other even where there is no effect.
    """
    n_observations, n_columns = sample.design.matrix.shape
    if n_observations - n_columns < _LEAST_DOF:
        fit.warnings.append(
            f"hdp has no population maps for {sample.key.contrast}: they need "
            f"{n_columns + _LEAST_DOF} participants with this design, and there are "
            f"{n_observations}. Terms left out: {', '.join(t.name for t in sample.design.terms)}."
        )
        return
    values = np.array(
        [
            sum(part.weight * estimates[part.contrast][part.subject] for part in parts)
            for parts in sample.observations
        ]
    )
    if not np.ptp(values, axis=0).any():
        raise DataError("The participants' estimates do not differ. Check for duplicated data.")
    summaries = summarize_values(values, sample.design, data.glm)
    for term, summary in zip(sample.design.terms, summaries, strict=True):
        key, likelihood = sample.term_key(term), term_likelihood(summary)
        stream = context.branch("population", *map(str, key))
        joint = fit_jointly([likelihood], np.zeros(1), units.neighbours(), settings, stream)
        maps = {name: each for name, each in joint.maps[0].items() if not name.startswith("delay")}
        add_posterior(fit, key, joint, maps, units)


def term_likelihood(summary: Summary) -> Likelihood:
    """The t density of a term, with the other terms and the variances integrated out."""
    scale = np.maximum(summary.standard_error, 1e-5 * summary.standard_error.mean())
    dof = np.broadcast_to(summary.dof, scale.shape)
    arrays = np.ones((1, len(scale))), [summary.effect], [scale], np.maximum(dof, _FEWEST_DOF)
    return Likelihood(*(np.asarray(each, np.float32) for each in arrays))
