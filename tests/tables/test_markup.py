"""Excel 2003's XML workbooks, and the formats that are refused by name."""

import pandas as pd
import pytest

from tests.samples import only, write
from zipline_sparsetrack import read_positions, read_trades, read_weights
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.markup import read_spreadsheet_xml

WORKBOOK = (
    '<?xml version="1.0"?><?mso-application progid="Excel.Sheet"?>{}'
    '<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" '
    'xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
    '<Worksheet ss:Name="One"><Table>{}</Table></Worksheet></Workbook>'
)


def row(*cells, attribute=""):
    return (
        f"<Row>{''.join(f'<Cell {attribute}><Data>{cell}</Data></Cell>' for cell in cells)}</Row>"
    )


def test_the_data_download_of_ishares():
    weights = read_weights(only("ishares_spreadsheet_xml"))
    assert weights.to_dict("index") == {pd.Timestamp("2024-03-28"): {"AAA": 0.6, "BBB": 0.4}}


def test_skipped_and_merged_cells_keep_their_columns(tmp_path):
    cells = (
        '<Cell ss:MergeAcross="1"><Data>A&B <b>&amp;</b> &x; <1</Data></Cell>'
        '<Cell><Comment><Data>no</Data></Comment></Cell><Cell ss:Index="5"><Data>5</Data></Cell>'
    )
    text = WORKBOOK.format("", f'<Row ss:Index="2">{cells}</Row>')
    assert read_spreadsheet_xml(text.encode(), tmp_path) == {
        "One": [[], ["A&B & &x; <1", "", "", "", "5"]]
    }


def test_an_accounts_file_may_be_one_too(tmp_path):
    text = WORKBOOK.format("", row("Symbol", "Shares") + row("AAA", 10))
    assert read_positions(write(tmp_path, "p.xml", text, "utf-16")).shares.to_dict() == {"AAA": 10}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WORKBOOK.format('<!DOCTYPE x [<!ENTITY a "aaaa">]>', row("&a;")), "never expanded"),
        (WORKBOOK.format('<!DOCTYPE x SYSTEM "x.dtd">', row("a")), "never expanded"),
        (
            WORKBOOK.format("", row("a", attribute='ss:Index="999999999"')),
            "at most 10,000,000 cells",
        ),
        (WORKBOOK.format("", row("a", attribute=f'ss:MergeAcross="{"9" * 5000}"')), "at most"),
        (WORKBOOK.format("", "<Row>" * 100), "over 50 levels"),
        (WORKBOOK.format("", row("a"))[:-20], "may be cut short"),
        ("!Type:Invst | D1/16'24 | NBuy | ^", "a QIF file"),
        ("V042 | AMade-up | D03/28/2024 | ^", "a TXF file"),
        ('<?xml version="1.0"?> | <FlexQueryResponse queryName="q">', "a Flex query in XML"),
        ("<FlexQueryResponse>", "a Flex query in XML"),
        ("<!DOCTYPE html><html>", "a web page"),
        ('<?xml version="1.0"?><a/>', "got XML"),
        ('[{"symbol": "AAA"}]', "got JSON"),
        ("%PDF-1.4", "a PDF file"),
    ],
    ids=lambda value: value[-16:],
)
def test_what_is_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_trades(write(tmp_path, "t.xls", text))
