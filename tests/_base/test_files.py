import pandas as pd

from zipline_sparsetrack._base.files import spreadsheet_csv, write_whole


def test_text_never_becomes_a_formula_and_numbers_keep_their_sign():
    table = pd.DataFrame(
        {
            "symbol": ["=CMD()", "AAA", None],
            "error": pd.array([" @x", "-1+1", None], "string"),
            "shares": pd.array([-5, None, 3], "Int64"),
            "price": [-1 / 3, 2.0, 1.5],
        }
    )
    assert spreadsheet_csv(table, "%.3g").decode().splitlines() == [
        "symbol,error,shares,price",
        "'=CMD(),' @x,-5,-0.333",
        "AAA,'-1+1,,2",
        ",,3,1.5",
    ]
    assert table.symbol[0] == "=CMD()"


def test_a_file_is_replaced_through_its_link_and_keeps_its_permissions(tmp_path):
    file, link = tmp_path / "orders.csv", tmp_path / "link.csv"
    file.write_text("old")
    file.chmod(0o600)
    link.symlink_to(file)
    write_whole(link, b"new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)
    assert link.is_symlink()
    assert sorted(tmp_path.iterdir()) == [link, file]
