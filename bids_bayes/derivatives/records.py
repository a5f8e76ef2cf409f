"""The index of an output folder: JSON records that reports and the group level read.

A record is written after the files that it names, so what it lists is complete. File names in a
record are relative to the output folder. Of a pair of GIFTI files, a record names the left one.
Any change here is a change of the output format. Format 2 added surfaces and optional fields.
"""

from typing import Any, NotRequired, TypedDict

FORMAT_VERSION = 2
FEW_VOXELS = 32


class DesignRecord(TypedDict):
    """One run's design matrix, or one group regression's. Its first `TaskColumns` are of interest.

    A run's table ends with a `censored` column. A group's starts with `participant_id`.
    """

    Label: str
    File: str
    TaskColumns: list[str]
    Rows: int
    Censored: int
    Displacement: NotRequired[list[float | None]]  # framewise, in mm


class ContrastRecord(TypedDict):
    Name: str
    Label: str
    Test: str
    Weights: list[dict[str, float]]


class AnalysisRecord(TypedDict):
    """`<prefix>_desc-analysis_record.json`: what went in."""

    FormatVersion: int
    Level: str
    Entities: dict[str, str]
    Sources: list[str]
    Participants: list[str]
    Recipe: dict[str, Any]
    Units: str
    Mask: str
    Background: str | None  # the mean BOLD image
    Coverage: NotRequired[str]  # group: the share of participants whose mask holds each voxel
    Surfaces: NotRequired[dict[str, dict[str, str]]]  # by L or R: midthickness and inflated
    SkippedRuns: NotRequired[list[dict[str, str]]]  # Source and Reason
    ParticipantChecks: NotRequired[str]  # group: the table of odd participants
    Inputs: NotRequired[dict[str, str]]  # group: checksums of the participants' files, by name
    Voxels: int
    Atlas: dict[str, Any] | None  # Title, Regions, Checksum
    VoxelRegions: NotRequired[list[str | None]]  # with an atlas and at most FEW_VOXELS voxels
    Designs: list[DesignRecord]
    Contrasts: list[ContrastRecord]
    Methods: str
    Warnings: list[str]
    Versions: dict[str, str]
    Fingerprint: str  # of the inputs; a fit with another fingerprint is out of date


class MaskRecord(TypedDict):
    File: str
    Guarantee: str
    Voxels: int


class ResultRecord(TypedDict):
    """One posterior. `Key` holds the fields of `models.results.Key` that are set, as typed.

    The cluster table describes `desc-active`. Its columns are cluster, sign, voxels, volume_mm3,
    x, y, z, peak_effect, peak_score, mean_effect and, with an atlas, region. On surfaces it also
    has structure, vertex and area_mm2.
    """

    Key: dict[str, str]
    Maps: dict[str, str]  # by stat
    Masks: dict[str, MaskRecord]  # by rule, and "active"
    ActiveRule: str
    Clusters: str
    Diagnostics: dict[str, Any]  # RhatMax, RhatMedian, EssBulkMin, EssBulkMedian, EssTailMin, ...


class FileRecord(TypedDict):
    """A table, with a `Figure` of `models.results.Table`, or an image, with `Stat` and `Units`."""

    Key: dict[str, str]
    File: str
    Description: str
    Figure: NotRequired[str]
    Metadata: NotRequired[dict[str, Any]]
    Stat: NotRequired[str]
    Units: NotRequired[str]


class NetworkRecord(TypedDict):
    """`Edges` has the columns region_a, region_b, partial_correlation, lower, upper, selected."""

    Name: str
    Description: str
    Matrix: str
    Edges: str
    Diagnostics: dict[str, Any]


class FitRecord(TypedDict):
    """`<prefix>_model-<M>_record.json`: what one estimator made."""

    FormatVersion: int
    Estimator: str
    Title: str
    Preset: str
    Settings: dict[str, Any]
    RuleSettings: dict[str, dict[str, Any]]
    Seed: int
    Results: list[ResultRecord]
    Tables: list[FileRecord]
    Images: list[FileRecord]
    Networks: list[NetworkRecord]
    Stored: str | None
    Methods: str  # Markdown that cites as [@key]
    Citations: dict[str, str]  # BibTeX by key
    Warnings: list[str]
    Fingerprint: str


class CheckRecord(TypedDict):
    """`<prefix>_desc-<Check>_record.json`, where the check is nullcheck or crossvalidation.

    nullcheck columns: estimator, rule, active, repeats, mean_rate, max_rate, any_rate.
    crossvalidation columns: contrast, term, estimator, smoothing_mm, r2, folds.
    """

    FormatVersion: int
    Check: str
    File: str
    Description: str
    Warnings: list[str]
    Fingerprint: str
