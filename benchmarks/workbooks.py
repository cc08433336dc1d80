"""Time openpyxl and calamine on a workbook of simulated closes, and read it as we do.

python benchmarks/workbooks.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from python_calamine import CalamineWorkbook

from zipline_sparsetrack import read_prices

DAYS, STOCKS = 2500, 100


def main() -> None:
    """Print the least CPU time of three runs."""
    steps = np.random.default_rng(0).normal(0, 0.01, (DAYS, STOCKS))
    dates = pd.bdate_range("2010-01-04", periods=DAYS, name="date")
    closes = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates).add_prefix("S").round(2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.xlsx"
        closes.to_excel(path)
        readers = {
            "openpyxl": lambda: list(openpyxl.load_workbook(path, read_only=True).active.values),
            "calamine": lambda: CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python(),
            "read_prices": lambda: read_prices(path),
        }
        for name, read in readers.items():
            times = []
            for _ in range(3):
                start = time.process_time()
                read()
                times.append(time.process_time() - start)
            print(f"{name}: {min(times):.2f} s")


if __name__ == "__main__":
    main()
