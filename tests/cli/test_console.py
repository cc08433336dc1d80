"""Commands on a console whose encoding lacks some characters."""

import io
import sys

import pytest

from zipline_sparsetrack.cli import main


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_what_the_console_lacks_is_escaped(encoding, tmp_path, monkeypatch):
    file = tmp_path / "日本.csv"
    file.write_text("symbol,shares\nトヨタ,10\n", encoding="utf-8")
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["check", str(file)]) == 0
    shown = "日本" if encoding == "utf-8" else r"\u65e5\u672c"
    assert shown in console.buffer.getvalue().decode(encoding)
    assert console.errors == "strict"


def test_a_mistake_in_the_flags_is_printed_without_the_usage(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["rebalance", "market", "--cash", "80,000"])
    mistake, advice = capsys.readouterr().err.splitlines()
    assert "--cash: expected a plain amount" in mistake
    assert advice.endswith("sparsetrack rebalance --help")
