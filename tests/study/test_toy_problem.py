import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "examples" / "toy_problem.py"


@pytest.mark.slow
def test_the_example_finds_one_stock_of_each_group(tmp_path, capsys):
    runpy.run_path(str(SCRIPT))["main"](str(tmp_path / "toy.png"))

    _, unlimited, selected, _ = (
        line.split(": ")[1] for line in capsys.readouterr().out.splitlines()
    )
    assert int(unlimited.split()[0]) > 25
    assert selected.startswith("5 stocks")
    weights = [float(word.rstrip("%")) for word in selected.split()[4:]]
    assert weights == pytest.approx([20] * 5, abs=0.7)
    assert (tmp_path / "toy.png").read_bytes().startswith(b"\x89PNG")
