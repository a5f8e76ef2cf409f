"""The largest inputs that are accepted. docs/inputs.md lists them."""

from pathlib import Path

from bids_bayes.errors import DataError

TABLE_BYTES = 64 * 2**20
TABLE_ROWS = 100_000
TABLE_COLUMNS = 10_000
JSON_BYTES = 16 * 2**20
VOLUME_VOXELS = 2**26
AXIS_VOXELS = 5_000
RUN_SCANS = 10_000
CONDITIONS = 500
ATLAS_REGIONS = 5_000


def check_limit(source: Path | str, amount: int, limit: int, unit: str, remedy: str) -> None:
    if amount > limit:
        raise DataError(f"{source} has {amount:,} {unit}, and the limit is {limit:,}. {remedy}")
