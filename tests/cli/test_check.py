import shutil

import pytest

from tests.samples import LAYOUTS, write
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.cli.printing import print_findings
from zipline_sparsetrack.market import Finding


@pytest.mark.slow
def test_it_says_how_files_were_read_and_what_is_wrong(tmp_path, capsys):
    shutil.copytree(LAYOUTS / "tiingo", tmp_path / "prices")
    assert main(["check", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert out.startswith("warning: There is no index file")
    assert "note: AAA.csv, BBB.csv: closes as traded" in out
    assert main(["check", str(tmp_path), "--strict"]) == 1
    shutil.copy(LAYOUTS / "stooq_web/aaa_us_d.csv", tmp_path / "index.csv")
    assert main(["check", str(tmp_path), "--strict"]) == 0


def test_the_flags_that_an_error_names_settle_it(tmp_path, capsys):
    write(tmp_path, "prices/A.csv", "date;close | 03/04/2024;1,234")
    flags = []
    for flag in (["--dayfirst"], ["--decimal", ","]):
        assert main(["check", str(tmp_path), *flags]) == 1
        assert flag[0] in capsys.readouterr().err
        flags += flag
    assert main(["check", str(tmp_path), *flags]) == 0
    assert "2024-04-03" in capsys.readouterr().out


def test_in_brief_only_the_first_warnings_are_printed(capsys):
    findings = [Finding("warning", "jump", f"\x1b[2J{number}") for number in range(10)]
    print_findings([*findings, Finding("info", "layout", "fine")], brief=True)
    out = capsys.readouterr().out
    assert (out.count("warning:"), "fine" in out, "\x1b" in out) == (8, False, False)
    assert "2 more" in out


def test_columns_and_the_index_are_named_by_flags(tmp_path, capsys):
    write(tmp_path, "A.csv", 'Dag,"Slot, EUR",Hoog | 2024-03-11,1,-2 | 2024-03-12,1,2')
    write(tmp_path, "B.csv", "Dag,Stand,Hoog | 2024-03-11,1,-2 | 2024-03-12,1,2")
    flags = ["--columns", "date=Dag, close=Slot, EUR", "--columns", "close=Stand", "--index", "b"]
    assert main(["check", str(tmp_path), "--strict", *flags]) == 0
    assert "B: read as the index" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["check", str(tmp_path), "--columns", "Dag"])
    assert "expected pairs such as date=DATE1" in capsys.readouterr().err
