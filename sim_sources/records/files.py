"""Finds the parts of a record, beside each other or in a zip archive."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePath

from sim_sources.records.comtrade_cfg import parse_cfg
from sim_sources.records.comtrade_dat import parse_dat
from sim_sources.records.record import Record, RecordError

# Forty times the largest real file seen. It also bounds what an archive may unpack to.
MAX_FILE_BYTES = 1 << 30

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


def read_record(path: str | os.PathLike[str]) -> Record:
    """Read COMTRADE from its .cfg or .dat file, or from a .zip or .ZIC that holds both."""
    path = Path(path)
    try:
        path.stat()
        if path.suffix.lower() in (".zip", ".zic"):
            return _read_archive(path)
        if path.suffix.lower() not in (".cfg", ".dat") or path.is_dir():
            raise RecordError(f"{path}: expected a COMTRADE .cfg, .dat, .zip or .ZIC file")
        cfg_path, dat_path = _beside(path, ".cfg"), _beside(path, ".dat")
        for part in (cfg_path, dat_path):
            _check_size(str(part), part.stat().st_size)
        config = parse_cfg(cfg_path.read_bytes(), str(cfg_path))
        return parse_dat(dat_path.read_bytes(), str(dat_path), config)
    except OSError as error:
        raise RecordError(f"{error.filename or path}: {error.strerror or error}") from error


def _beside(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    name = _partner(path.name, suffix, (p.name for p in path.parent.iterdir()))
    if name is None:
        raise RecordError(f"{path}: its other half, {path.stem}{suffix}, is missing")
    return path.with_name(name)


def _partner(name: str, suffix: str, names: Iterable[str]) -> str | None:
    stem = name[: -len(PurePath(name).suffix)]
    matches = [other for other in names if other.lower() == (stem + suffix).lower()]
    return min(matches, key=lambda other: (not other.startswith(stem), other), default=None)


def _read_archive(path: Path) -> Record:
    try:
        with zipfile.ZipFile(path) as archive:
            # macOS adds a "._" twin of each file.
            names = [n for n in archive.namelist() if not PurePath(n).name.startswith("._")]
            configs = [n for n in names if PurePath(n).suffix.lower() == ".cfg"]
            if len(configs) != 1:
                raise RecordError(f"{path}: holds {len(configs)} .cfg files; expected one")
            data = _partner(configs[0], ".dat", names)
            if data is None:
                raise RecordError(f"{path}: holds no .dat file for {configs[0]}")
            for name in (configs[0], data):
                _check_size(f"{path}: {name}", archive.getinfo(name).file_size)
            config = parse_cfg(archive.read(configs[0]), str(path))
            return parse_dat(archive.read(data), str(path), config)
    except (*_ZIP_ERRORS, UnicodeDecodeError) as error:
        raise RecordError(f"{path}: not a readable zip archive: {error}") from error


def _check_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise RecordError(f"{name}: {size} bytes is over the limit of {MAX_FILE_BYTES}")
