"""The directory of compiled programs: private, bounded, and never the cause of an error.

An entry is machine code, so whoever can write one can run anything. Entries are read only from a
directory and a file that belong to this user or to root, and that nobody else can write.
"""

import hashlib
import os
import stat
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path

VARIABLE = "JAXTS_CACHE"
MAX_BYTES = 500_000_000
_OFF = ("off", "0", "false", "no")
_SUFFIX, _UNFINISHED = ".jaxts-program", ".jaxts-unfinished"
_ABANDONED_SECONDS = 3600


def directory() -> Path | None:
    """Where programs are kept, or None if they are not. It need not exist yet."""
    chosen, of_jax = os.environ.get(VARIABLE), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen:
        return None if chosen.lower() in _OFF else Path(os.path.expanduser(chosen))
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in _OFF:
        return None
    if of_jax and "://" not in of_jax:
        return Path(of_jax) / "jaxts"
    if base := os.environ.get("XDG_CACHE_HOME"):
        return Path(base) / "jaxts"
    from platformdirs import user_cache_path

    with suppress(OSError, RuntimeError, KeyError):
        found = user_cache_path("jaxts", appauthor=False)
        return found if found.is_absolute() else None  # It is relative for a user without a home.
    return None


def is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows has no such modes; it guards a user's folders itself.
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def read(key: str) -> bytes | None:
    """What was written under `key`, or None if it is absent, damaged, or could be someone else's."""
    if (folder := directory()) is None:
        return None
    path = folder / (key + _SUFFIX)
    try:
        if not is_private(folder.stat()) or not path.is_file():
            return None
        with path.open("rb") as file:
            if not is_private(os.fstat(file.fileno())):
                return None
            seal, packed = file.read(hashlib.sha256().digest_size), file.read()
    except OSError:
        return None
    if seal != _seal(key, packed):
        return None
    with suppress(OSError):
        os.utime(path)  # The entries unused for longest go first.
    return zlib.decompress(packed)


def write(key: str, content: bytes) -> None:
    """Keep `content` if that is possible. Other processes see all of an entry or none of it."""
    if (folder := directory()) is None:
        return
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_private(folder.stat()):
            return
        packed = zlib.compress(content, 1)
        handle, unfinished = tempfile.mkstemp(_UNFINISHED, dir=folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, packed) + packed)
            os.replace(unfinished, folder / (key + _SUFFIX))
        finally:
            Path(unfinished).unlink(missing_ok=True)
        _trim(folder)


def entries(folder: Path, suffix: str = _SUFFIX) -> dict[Path, os.stat_result]:
    """The cache's own files, the most recently used first. Nothing else in the folder is ever touched."""
    found = {}
    for path in folder.glob("*" + suffix):
        with suppress(OSError):  # Another process may have just removed it.
            found[path] = path.lstat()
    return dict(sorted(found.items(), key=lambda entry: -entry[1].st_mtime_ns))


def clear(folder: Path) -> None:
    for path in entries(folder) | entries(folder, _UNFINISHED):
        path.unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    total = 0
    for path, status in entries(folder).items():
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
    for path, status in entries(folder, _UNFINISHED).items():
        if time.time() - status.st_mtime > _ABANDONED_SECONDS:
            path.unlink(missing_ok=True)


def _seal(key: str, packed: bytes) -> bytes:
    """It covers the key too, so that an entry under another's name is not believed."""
    return hashlib.sha256(key.encode() + packed).digest()
