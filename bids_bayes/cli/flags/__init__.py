"""The flags, in the parts of `settings`. Each `dest` is a field, unless `configure` takes it."""

from typing import Any

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
SWITCH: dict[str, Any] = {"action": "store_true"}
