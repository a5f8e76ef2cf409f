"""The files that make the output folder a BIDS Derivatives dataset."""

import hashlib
import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bids_bayes import __version__
from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.io.images import files_of
from bids_bayes.derivatives.formats import json_bytes
from bids_bayes.derivatives.write.atomic import write_files
from bids_bayes.errors import OutputError
from bids_bayes.settings.data import Folders

_APP = "bids-bayes"
_IGNORED = (
    *("*.html", "figures", "group", "logs"),
    *("*_statmap.*", "*_relmat.*", "*_design.*", "*_timeseries.*", "*_contrast-*"),
    *("*_model-*", "*_record.json", "*_check.*", "*_boldref.*"),
    *("*_hemi-*", "*.dscalar.nii", "*_den-*", "*_space-fs*", "*_space-grayordinates_*"),
)


def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "nibabel", "pybids", "nipype")
    return {_APP: __version__} | {name: version(name) for name in libraries}


def dataset_links(settings: Folders) -> dict[str, Path]:
    """The input folders, by the names that BIDS URIs use for them."""
    numbered = enumerate(settings.derivatives, start=1)
    return {"raw": settings.bids_dir} | {f"derivatives{n}": folder for n, folder in numbered}


def check_output_folder(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    for folder in inputs.values():
        if output_dir.resolve() == folder.resolve():
            raise OutputError(
                f"OUTPUT_DIR {output_dir} is an input folder. "
                f"Choose another, such as {inputs['raw'] / 'derivatives' / _APP}."
            )
    _own_description(output_dir)


def write_description(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    """Describe the folder, keeping whatever the user has added to its two files."""
    description: dict[str, Any] = {"Name": "bids-bayes results", "BIDSVersion": "1.10.0"}
    description |= _own_description(output_dir)
    description |= {
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _APP, "Version": __version__}],
        "DatasetLinks": {**description.get("DatasetLinks", {}), **inputs},
    }
    ignore = output_dir / ".bidsignore"
    lines = ignore.read_text(errors="replace").splitlines() if ignore.is_file() else []
    write_files(
        {
            output_dir / "dataset_description.json": json_bytes(description),
            ignore: "".join(f"{line}\n" for line in dict.fromkeys([*lines, *_IGNORED])).encode(),
        }
    )


def source_uri(path: Path, inputs: Mapping[str, Path]) -> str:
    """A BIDS URI, relative to the innermost linked dataset that holds `path`."""
    for name, folder in sorted(inputs.items(), key=lambda link: -len(link[1].parts)):
        if path.is_relative_to(folder):
            return f"bids:{name}:{path.relative_to(folder).as_posix()}"
    return path.as_uri()


def atlas_record(atlas: Atlas | None) -> dict[str, Any] | None:
    if atlas is None:
        return None
    checksum = hashlib.sha256(b"".join(map(Path.read_bytes, files_of(atlas.path)))).hexdigest()[:16]
    return {"Title": atlas.title, "Regions": len(atlas.names), "Checksum": checksum}


def _own_description(output_dir: Path) -> dict:
    path = output_dir / "dataset_description.json"
    try:
        description = json.loads(path.read_bytes())
        if description["GeneratedBy"][0]["Name"] == _APP:
            return description
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return {}
    except (OSError, ValueError, LookupError, TypeError):
        pass
    raise OutputError(
        f"{path} describes a dataset that bids-bayes did not write. Choose another OUTPUT_DIR."
    )
