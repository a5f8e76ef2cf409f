"""From parsed arguments to one frozen `Settings` and the estimators to run."""

import logging
import tomllib
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bids_bayes.cli import resources
from bids_bayes.cli.parser import LEVELS
from bids_bayes.dataset.io.files import read_text
from bids_bayes.dataset.io.limits import JSON_BYTES
from bids_bayes.errors import UnknownLevelError, UsageError
from bids_bayes.models.base import registry
from bids_bayes.models.base.configuration import Configuration, configure
from bids_bayes.settings import Settings

log = logging.getLogger("bids_bayes")

_DEFAULT_ESTIMATORS = {"participant": ("btrr",), "group": ("btrr", "cpbasis")}


def make_settings(namespace: Namespace) -> Settings:
    given = {name: value for name, value in vars(namespace).items() if value is not None}
    if given["level"] not in LEVELS:
        raise UnknownLevelError(f"Unknown level {given['level']!r}. Give participant or group.")
    given["level"] = LEVELS[given["level"]]
    if given.get("dry_run") and given.get("reports_only"):
        raise UsageError("--dry-run writes nothing and --reports-only writes reports. Give one.")
    given["overrides"] = _overrides(given.pop("config_file", None), given.pop("set", []))
    if "min_effect" in given:
        given["overrides"]["ppm.min_effect"] = given.pop("min_effect")
    given["estimators"] = _estimators(
        given.get("estimators", _DEFAULT_ESTIMATORS[given["level"]]),
        given["level"],
        given.get("first_level", "glm"),
    )
    given.setdefault("nprocs", resources.allowed_cores())
    given.setdefault("mem_mb", given.pop("mem_gb", None) or resources.allowed_megabytes())
    given |= {name: tuple(dict.fromkeys(v)) for name, v in given.items() if isinstance(v, list)}
    return Settings(**given)


def make_configurations(settings: Settings) -> list[Configuration]:
    """The GLM first. Settings of estimators that do not run are checked all the same."""
    chosen = [
        configure(name, settings.level, settings.preset, settings.overrides)
        for name in settings.estimators
    ]
    for name in set(registry.NAMES) - set(settings.estimators):
        level = "participant" if registry.get_estimator(name).participant else "group"
        configure(name, level, settings.preset, settings.overrides)
    used = {section for each in chosen for section in (each.name, *each.rules)}
    for key in settings.overrides:
        if key.split(".")[0] not in used:
            log.warning("The setting %s applies to none of the estimators of this run.", key)
    return chosen


def _estimators(asked: list[str], level: str, first_level: str) -> tuple[str, ...]:
    if not registry.get_estimator(first_level).participant:
        raise UsageError(f"--first-level cannot be {first_level}, which has no participant level.")
    names = ["glm"]
    for name in [*asked, *[first_level] * (level == "participant")]:
        if registry.get_estimator(name).stage(level):
            names.append(name)
        elif level == "participant":
            log.info("%s fits groups. What it needs of each participant is the GLM's maps.", name)
        elif name != first_level:
            log.warning("%s has no group level. To use its maps, add --first-level %s.", name, name)
    return tuple(dict.fromkeys(names))


def _overrides(config_file: Path | None, assignments: list[str]) -> dict[str, object]:
    overrides: dict[str, object] = {}
    if config_file:
        try:
            overrides |= _flatten(tomllib.loads(read_text(config_file, JSON_BYTES)))
        except tomllib.TOMLDecodeError as error:
            raise UsageError(f"{config_file} is not valid TOML: {error}. Correct it.") from None
    for assignment in assignments:
        key, sign, value = assignment.partition("=")
        if not sign:
            raise UsageError(f"--set takes KEY=VALUE, as in btrr.rank=4, not {assignment!r}.")
        overrides[key.strip()] = value
    for key in overrides:
        if "." not in key:
            raise UsageError(
                f"The setting {key} does not name its estimator or rule. Write, say, btrr.{key}, "
                "or in TOML put it under [btrr]."
            )
    return {key.replace("-", "_"): value for key, value in overrides.items()}


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
