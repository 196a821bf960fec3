"""A folder of stored cycles, whose names sort by time."""

import re
from pathlib import Path

from traywise.rto.online.record import Cycle

_KEPT_IN_VIEW = 200


def _stem(when: str) -> str:
    if when.endswith(" min"):
        return f"cycle-{float(when.removesuffix(' min')):013.2f}".replace(".", "_")
    return "cycle-" + re.sub(r"[^\d-]", "", when.replace(" ", "-")).ljust(17, "0")


def file_of(folder: Path, when: str) -> Path:
    return folder / f"{_stem(when)}.json"


def cycles_before(folder: Path, when: str, case: str) -> list[Cycle]:
    """Return the latest cycles of a case that are stored in ``folder`` and came before ``when``."""
    files = sorted(path for path in folder.glob("cycle-*.json") if path.stem < _stem(when))
    return [cycle for cycle in map(Cycle.load, files[-_KEPT_IN_VIEW:]) if cycle.name == case]
