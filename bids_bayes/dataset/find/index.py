"""Listing a dataset's functional files with pybids, for the participants that are wanted."""

import hashlib
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from bids_bayes.dataset.find.pairing import BidsFile, parse_file
from bids_bayes.errors import DataError, MissingInputError, OutputError

_ENTITIES = Path(__file__).with_name("entities.json")
_DATABASE_FILE = "layout_index.sqlite"
_OTHER_DATA = re.compile(r"/(\.[^/]*|anat|beh|dwi|eeg|figures|fmap|ieeg|log|meg|perf|pet)(/|$)")
_OTHER_FOLDERS = re.compile(r"^/(?!sub-)")
_FEW_PARTICIPANTS = 4


class Tree:
    """A raw or derivative dataset. Only the folders of the wanted participants are entered."""

    def __init__(self, root: Path, labels: Collection[str] = (), database: Path | None = None):
        self.root = root
        self.wanted = labels
        self.database = database

    @cached_property
    def participants(self) -> list[str]:
        """Every label that has a folder, wanted or not."""
        return sorted(name[4:] for name in self._names if name[:4] == "sub-" and "." not in name)

    def glance(self, label: str) -> Iterator[BidsFile]:
        """A participant's files without the cost of an index, to decide what to index."""
        folder = self.root / f"sub-{label}"
        for level in (folder, *(folder / name for name in listing(folder) if name[:4] == "ses-")):
            for place in (level, level / "func"):
                yield from self._parsed(place / name for name in listing(place))

    def files(self, label: str) -> list[BidsFile]:
        """A participant's files, and those at the root, which they may inherit."""
        return self.top_files + self._indexed.get(f"sub-{label}", [])

    def query(self, **entities: Any) -> list[BidsFile]:
        """The wanted participants' files that have these entities of `entities.json`."""
        found = (layout.get(return_type="filename", **entities) for layout in self._layouts())
        return [file for names in found for file in self._parsed(map(Path, names)) if file.folders]

    @cached_property
    def top_files(self) -> list[BidsFile]:
        shared = (name for name in self._names if not name.endswith(".html") and "." in name)
        return self._parsed(self.root / name for name in shared)

    @cached_property
    def _names(self) -> list[str]:
        return listing(self.root)

    @cached_property
    def _indexed(self) -> dict[str, list[BidsFile]]:
        by_folder = defaultdict(list)
        for file in self._stored(self.database) if self.database else self.query():
            by_folder[file.folders[0]].append(file)
        return by_folder

    def _layouts(self) -> Iterator[Any]:
        if 0 < len(self.wanted) <= _FEW_PARTICIPANTS:
            # Even to pass over a thousand folders takes pybids longer than all the rest.
            for label in sorted({*self.wanted} & {*self.participants}):
                yield _layout(self.root / f"sub-{label}", [_OTHER_DATA])
        else:
            labels = "|".join(map(re.escape, self.wanted)) or "[^/]*"
            others = re.compile(f"^/(?!sub-({labels})(/|$))")
            yield _layout(self.root, [_OTHER_DATA, others])

    def _stored(self, database: Path) -> list[BidsFile]:
        return self._parsed(
            self.root.joinpath(top, *below)
            for top, *below in _stored_paths(self.root, database, self.wanted)
            if below and not _OTHER_DATA.search("/" + "/".join(below))
        )

    def _parsed(self, paths: Iterable[Path]) -> list[BidsFile]:
        return [file for path in paths if (file := parse_file(path, self.root))]


def listing(folder: Path) -> list[str]:
    """The names in a folder that are not hidden; none if it is not a folder."""
    try:
        return sorted(name for name in os.listdir(folder) if name[0] != ".")  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise MissingInputError(
            f"{folder} cannot be listed: {error.strerror}. Check its permissions."
        ) from None


def database_folder(base: Path, root: Path, bids_dir: Path) -> Path:
    """`BIDS_DIR` has the index that fMRIPrep would use. Other datasets have theirs below it."""
    if root == bids_dir:
        return base
    place = root.relative_to(bids_dir) if root.is_relative_to(bids_dir) else root
    return base / f"{root.name}-{hashlib.sha256(os.fsencode(place)).hexdigest()[:8]}"


def _layout(root: Path, ignore: list[re.Pattern[str]], **options: Any) -> Any:
    from bids.layout import BIDSLayout, BIDSLayoutIndexer  # Slow to import.

    # Sidecars are read by our own reader, and a dataset may not configure its own indexing.
    indexer = BIDSLayoutIndexer(ignore=ignore, index_metadata=False, config_filename=".no-config")
    options.setdefault("config", [str(_ENTITIES)])
    return BIDSLayout(root, validate=False, indexer=indexer, **options)


def _stored_paths(root: Path, database: Path, labels: Collection[str]) -> list[tuple[str, ...]]:
    """Paths relative to the dataset, which may have been mounted elsewhere when it was indexed."""
    from bids.layout.db import ConnectionManager
    from bids.layout.models import BIDSFile
    from sqlalchemy.exc import SQLAlchemyError

    try:
        if not (database / _DATABASE_FILE).exists():
            database.mkdir(parents=True, exist_ok=True)
            # Jobs that start together must never see half an index.
            with tempfile.TemporaryDirectory(dir=database) as draft:
                _layout(
                    root, [re.compile(r"/\."), _OTHER_FOLDERS], config=["bids"], database_path=draft
                )
                (Path(draft) / _DATABASE_FILE).replace(database / _DATABASE_FILE)
        index = ConnectionManager(database)
        start = Path(index.layout_info.root)
        names = index.session.query(BIDSFile.path)
        return [
            Path(name).parts[len(start.parts) :]
            for folder in [f"sub-{label}/" for label in labels] or ["sub-"]
            for (name,) in names.filter(
                BIDSFile.path.startswith(f"{start}/{folder}", autoescape=True)
            )
        ]
    except OSError as error:
        raise OutputError(
            f"The index in {database} cannot be written: {error.strerror}. "
            "Give another --bids-database-dir."
        ) from None
    except (SQLAlchemyError, AttributeError):
        raise DataError(
            f"{database / _DATABASE_FILE} is not a pybids index. Delete it, and it is made again."
        ) from None
