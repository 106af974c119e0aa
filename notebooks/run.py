"""Run the notebooks from top to bottom and store their outputs; with --check, leave the files as they are."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent


def run(path: Path, store: bool) -> str:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook, timeout=1200, record_timing=False, resources={"metadata": {"path": HERE}}
    ).execute()
    if store:
        for cell in notebook.cells:
            if cell.cell_type == "code":  # Progress bars and third-party warnings, which name local paths.
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)
    return f"ran {path.name}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("paths", nargs="*", type=Path, default=sorted(HERE.glob("*.ipynb")))
    arguments = parser.parse_args()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(HERE.parent / ".jax_cache"))
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(run, arguments.paths, [not arguments.check] * len(arguments.paths)):
            print(line, flush=True)
