"""The `jaxts` command: exit codes, messages and set-up. Nothing heavy is imported until a command runs."""

import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxts._cli.parser import UsageError, build_parser

FAILED, MISUSED, BUG, INTERRUPTED, PIPE_CLOSED = 1, 2, 70, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    parser = build_parser()
    try:
        options = parser.parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    if options.command is None:
        parser.print_help(sys.stderr)
        return MISUSED
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", UserWarning)
            _set_up(options.cache)
            from jaxts._cli import commands

            return getattr(commands, options.command)(options)
    except BrokenPipeError:
        # Python would otherwise complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except KeyboardInterrupt:
        return _fail("interrupted" + "; run it again to resume" * (options.command == "run"), INTERRUPTED)
    except UsageError as error:
        return _fail(f"{error} (see jaxts {options.command} --help)", MISUSED)
    except MemoryError:
        return _fail("out of memory; jaxts run works through a large file in partitions", FAILED)
    except (ValueError, OSError, ImportError) as error:
        if os.environ.get("JAXTS_TRACEBACK"):
            raise
        named = isinstance(error, OSError) and error.filename is not None
        return _fail(f"{error.filename}: {error.strerror}" if named else str(error), FAILED)  # type: ignore[union-attr]
    except Exception:
        traceback.print_exc()
        return _fail("this is a fault in jaxts, not in your input", BUG)


def _fail(message: str, code: int) -> int:
    print(f"jaxts: error: {message}", file=sys.stderr)
    return code


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    text = str(message).replace("See fit.status and fit.message.", "jaxts fit lists every status.")
    print(f"jaxts: warning: {text}", file=sys.stderr)


def _set_up(cache: bool) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    # JAX reads these when it is imported. A program that has imported it already keeps its own settings.
    if "jax" in sys.modules:
        return
    if not cache:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):
            directory = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxts"
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(directory, os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(directory)
