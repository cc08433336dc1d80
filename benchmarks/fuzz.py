"""Damage the sample files at random, and list what the readers raise besides their own errors.

python benchmarks/fuzz.py [SECONDS] [FIRST SEED]
"""

import random
import sys
import tempfile
import time
import traceback
import warnings
from itertools import count
from pathlib import Path

from zipline_sparsetrack import read_positions, read_prices, read_trades, read_weights
from zipline_sparsetrack.errors import SparseTrackError, SparseTrackWarning

DATA = Path(__file__).parents[1] / "tests" / "data"
SAMPLES = sorted(
    path for path in DATA.glob("*/*/**/*") if path.suffix.lower() in (".csv", ".txt", ".xls")
)
_CELLS = (
    *("", "-", "--", "0", "-1", "1", "1e400", "1e-400", "nan", "inf", "9" * 30, "1,234", "(5)"),
    *("$", "%", '"', "²", "٣", "日期", "\0", "\r", "*", "#", "1/2/24", "0001-01-01", "99991231"),
    *("Total", "CASH", "Header", "Data", "Lot", "Symbol", "Quantity", "Date", "Close", "Account"),
    *("Currency", "JPY", "Open Date", "Weight", "Name", "pre_close", "Return", "Series", "Short"),
    *("Buy", "Sell", "Cancel", "Merger", "Dividend", "Transfer", "EUR", "Roth IRA", "Proceeds"),
)


def damaged(seed: int) -> bytes:
    """Return a sample with a few of its cells, rows, columns or bytes changed."""
    rng = random.Random(seed)
    data = rng.choice(SAMPLES).read_bytes()
    if not data.startswith(b"\xd0\xcf"):
        rows = [line.split(",") for line in data.decode(errors="replace").split("\n")]
        for _ in range(rng.randint(1, 4)):
            _damage(rows, rng)
        data = "\n".join(",".join(row) for row in rows).encode()
        if rng.random() < 0.8:
            return data
    at = rng.randrange(len(data) + 1)
    return data[:at] + rng.choice([b"", rng.randbytes(2) + data[at + 2 :]])


def _damage(rows: list[list[str]], rng: random.Random) -> None:
    at = rng.randrange(len(rows))
    row = rows[at]
    place = rng.randrange(len(row))
    match rng.randrange(7):
        case 0 | 1:
            row[place] = rng.choice(_CELLS)
        case 2:
            row[place] = rng.choice(rng.choice(rows))
        case 3:
            rows.insert(rng.randrange(len(rows)), list(row))
        case 4:
            rows[at:] = rows[at + rng.choice([1, len(rows)]) :] or [[""]]
        case 5:
            rows[:] = [cells[:place] + cells[place + 1 :] or [""] for cells in rows]
        case 6:
            other = rng.choice(SAMPLES).read_bytes().decode(errors="replace").split("\n")
            rows[at:at] = [line.split(",") for line in other[: rng.randint(1, 6)]]


def try_readers(seed: int, folder: Path) -> int:
    """Give one damaged file to every reader, and return how many of them read it."""
    path, read = folder / "AAA.csv", 0
    path.write_bytes(damaged(seed))
    for reader in (read_positions, read_trades, read_prices, read_weights):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", SparseTrackWarning)
            try:
                reader(path)
                read += 1
            except SparseTrackError:
                pass
    return read


def main(seconds: float = 600, first: float = 0) -> None:
    """Print the first seed that fails at each place in the code."""
    end, places = time.monotonic() + seconds, set()
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(int(first)):
            try:
                try_readers(seed, Path(folder))
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [frame for frame in frames if "zipline_sparsetrack" in frame.filename]
                place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"
                if place not in places:
                    places.add(place)
                    print(f"seed {seed}, {place}: {error!r}"[:200], flush=True)
            if time.monotonic() > end:
                break
    print(f"{seed + 1 - int(first):,} files, {len(places)} places that raise a foreign error.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
