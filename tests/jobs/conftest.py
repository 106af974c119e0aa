import json

import pytest
import stores


@pytest.fixture
def job(tmp_path):
    """Writes a config, and by default 24 series for it, and returns its path."""

    def write(frame=None, name="sales.csv", **tables):
        if frame is not None or not (tmp_path / name).exists():
            frame = stores.panel(24) if frame is None else frame
            (frame.to_parquet if name.endswith("parquet") else frame.to_csv)(tmp_path / name, index=False)
        config = {
            "data": {"path": name},
            "model": {"spec": stores.SPEC},
            "forecast": {"horizon": 3},
            "output": {"directory": "out"},
            "run": {"partition_size": 2},
        }
        lines = []
        for table in config | tables:
            entries = config.get(table, {}) | tables.get(table, {})
            lines += [f"[{table}]", *(f"{key} = {json.dumps(value)}" for key, value in entries.items())]
        (tmp_path / "job.toml").write_text("\n".join(lines))
        return tmp_path / "job.toml"

    return write


@pytest.fixture
def outputs():
    """Every file that a user sees in an output directory, drafts included, with its bytes."""
    return lambda directory: {
        f"{path.parent.name}/{path.name}": path.read_bytes()
        for path in directory.glob("*/*")
        if path.parent.name != ".job"
    }
