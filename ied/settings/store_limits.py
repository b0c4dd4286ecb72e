"""Where the store and the senders' spools are, and how much the store may hold."""

import os
from dataclasses import dataclass
from pathlib import Path

KEEP_EVENTS, KEEP_MB = 200_000, 2000.0
SPOOL = "IED_SPOOL"


def store_path(given: Path | None) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(given or os.environ.get("IED_STORE") or Path(state, "ied", "events.db")).absolute()


def spool_beside(store: Path) -> Path:
    return Path(f"{store}-spool")


def spool_folder() -> Path | None:
    """Return the spool's folder, or None if the variable is set and empty."""
    given = os.environ.get(SPOOL, str(spool_beside(store_path(None))))
    return Path(given).absolute() if given else None


@dataclass(frozen=True, slots=True)
class StoreLimits:
    path: Path
    keep_events: int = KEEP_EVENTS
    keep_mb: float = KEEP_MB
    """The most space that the records may take."""

    def options(self) -> list[str]:
        return [
            f"--store={self.path}",
            f"--keep-events={self.keep_events}",
            f"--keep-mb={self.keep_mb}",
        ]
