"""The wheel holds the whole package, and nothing else."""

from pathlib import Path
from zipfile import ZipFile

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_has_the_layouts_the_templates_and_the_mark_of_a_typed_package(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(ROOT)
    with ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (path for path in Path("zipline_sparsetrack").rglob("*") if path.is_file())
    assert shipped == {path.as_posix() for path in files if path.suffix != ".pyc"}
    assert {Path(name).suffix for name in shipped} == {".py", ".toml", ".html", ".css", ".typed"}
