"""Keeps a line's processes on the same settings, and tells where they are not.

A supervisor hands its children the settings as it read them, in a file that has no name, so that
nothing can edit or clean it away. Every process also puts digests of its settings in its status.
"""

import contextlib
import hashlib
import json
import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from ied.settings.line import LineSettings, load_settings

# Names the file's descriptor.
HANDED = "IED_INHERITED_SETTINGS"
# Tables that one kind of process reads, and that may differ from machine to machine.
LOCAL = (
    *("service", "gtnet", "sampled_values", "goose", "goose_inputs", "bridge"),
    *("dnp3", "mms", "monitor"),
)


@contextlib.contextmanager
def handed_down(lines: Iterable[tuple[Path, LineSettings]]) -> Iterator[int]:
    """Yield the descriptor for the children to inherit."""
    with tempfile.TemporaryFile() as file:
        pickle.dump({path.absolute(): pickle.dumps(settings) for path, settings in lines}, file)
        file.flush()
        yield file.fileno()


def settings_of(path: Path) -> LineSettings:
    """Return the settings that our supervisor began with, or with none those in the file."""
    if not (handed := os.environ.get(HANDED)):
        return load_settings(path)
    lines = pickle.loads(os.pread(int(handed), os.fstat(int(handed)).st_size, 0))
    settings: LineSettings = pickle.loads(lines[path])
    return settings


def digests_of(settings: LineSettings) -> dict[str, str]:
    """One for each key and table. The towers and the model count by content, and not by path."""
    parts = settings.model_dump(mode="json", exclude_defaults=True, exclude={*LOCAL})
    parts.setdefault("locator", {}).pop("model", None)
    line = settings.line()
    parts["towers"] = line.route.tower_list()
    parts["locator.model"] = line.model and line.model.model_dump(mode="json")
    return {
        key: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:8]
        for key, part in parts.items()
    }


def differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[str]:
    """The keys that differ. A user's own detector may state no digests."""
    return sorted({key for key, _ in ours.items() ^ theirs.items()}) if theirs else []
