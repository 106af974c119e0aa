"""A job's output directory: whose it is, and whether a run may go on in it."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxts import __version__
from jaxts._core.errors import DataError
from jaxts._io.source import parquet_files
from jaxts._io.writing import atomically
from jaxts._jobs.config import Config

FOLDERS = ("parameters", "status", "forecasts", "fits")


def fingerprint(config: Config) -> dict[str, Any]:
    """All that decides the output. Files count by their content, so they may be moved or touched."""
    digests = {"data": _digest(config.path), "future": config.future and _digest(config.future)}
    return json.loads(json.dumps({"version": __version__, **digests, "settings": config.settings()}))


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    for part in parquet_files(path) if path.is_dir() else [path]:
        with part.open("rb") as file:
            digest.update(
                part.relative_to(path).as_posix().encode() + hashlib.file_digest(file, "sha256").digest()
            )
    return digest.hexdigest()


@contextmanager
def claimed(config: Config, identity: dict[str, Any], restart: bool) -> Iterator[Path]:
    """The job's private folder, held against other runs, once the directory is known to be this job's."""
    directory, private = config.directory, config.directory / ".job"
    if config.path.is_dir() and directory.is_relative_to(config.path):
        raise ValueError(f"the output directory {directory} lies inside the input")
    if not private.is_dir() and any((directory / name).exists() for name in FOLDERS):
        raise DataError(
            f"{directory} has folders that a job would write, and no job made them; choose another"
        )
    private.mkdir(parents=True, exist_ok=True)
    with (private / "lock").open("w") as lock:
        _hold(lock, directory)
        manifest = private / "job.json"
        earlier = json.loads(manifest.read_text("utf-8")) if manifest.exists() else None
        if restart or earlier != identity:
            if not restart and earlier is not None and _results(directory):
                raise DataError(
                    f"cannot resume in {directory}: {_changes(earlier, identity)}. Use another directory, or "
                    "discard its results with restart=True (--restart on the command line)"
                )
            # The manifest goes last, so that an interrupted restart never leaves old results unclaimed.
            for path in [
                *private.glob("tally-*"),
                private / "staged" / "plan.json",
                private / "done.json",
                *_results(directory),
            ]:
                path.unlink(missing_ok=True)
            shutil.rmtree(private / "staged", ignore_errors=True)
            with atomically(manifest) as file:
                file.write(json.dumps(identity, indent=1).encode())
        try:
            yield private
        finally:
            for folder in (*FOLDERS, ".job"):
                for draft in (directory / folder).glob(".*.tmp"):
                    draft.unlink(missing_ok=True)


def _results(directory: Path) -> list[Path]:
    return [path for name in FOLDERS for path in (directory / name).glob("part-*")]


def _hold(lock: Any, directory: Path) -> None:
    """The system lets go of this lock however the process ends. Not every file system has it."""
    with suppress(ImportError):
        import fcntl

        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DataError(f"another run is at work in {directory}") from None
        except OSError:
            return


def _changes(earlier: dict[str, Any], now: dict[str, Any]) -> str:
    words = {"data": "the data have changed", "future": "the future regressors have changed"}
    words["version"] = f"jaxts was {earlier['version']} and is {now['version']}"
    changes = [text for name, text in words.items() if earlier[name] != now[name]]
    old, new = earlier["settings"], now["settings"]
    names = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
    return "; ".join(changes + [f"{name} was {old.get(name)!r} and is {new.get(name)!r}" for name in names])
