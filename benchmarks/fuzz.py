"""Damage the sample files at random, and list what the readers raise besides their own errors.

python benchmarks/fuzz.py [SECONDS] [FIRST SEED]
"""

import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from functools import partial
from itertools import count
from pathlib import Path

import zipline_sparsetrack
from zipline_sparsetrack import read_positions, read_prices, read_trades, read_weights
from zipline_sparsetrack.errors import SparseTrackError, SparseTrackWarning
from zipline_sparsetrack.trading.constraint_file import read_constraints

DATA = Path(__file__).parents[1] / "tests" / "data"
SUFFIXES = (".csv", ".txt", ".xls", ".ofx", ".qfx")
SAMPLES = sorted(path for path in DATA.glob("*/*/**/*") if path.suffix.lower() in SUFFIXES)
MARKUP = [path for path in SAMPLES if re.search(b"<OFX>|<ss:Workbook", path.read_bytes())]
LAYOUTS = sorted(Path(zipline_sparsetrack.__file__).parent.rglob("*.toml"))
CONSTRAINTS = """[[exposure]]
values = "carbon"
max = 0.7
relative = true
[[group]]
labels = "sector"
min = { Energy = 0.01, Utilities = 0.02 }
[[position]]
max = { BRK.B = 0.02 }
"""
_SLOW = 2  # seconds for one small file, which take a few hundredths
_PIECES = (
    *("<", ">", "&", "&a;", "&#0;", "&#x110000;", "<![CDATA[", "<!--", "<?", "<A>", "</A>", "<A/>"),
    *(
        "<INVPOS>",
        "<UNITS>",
        "<CURRENCY>",
        "<REVERSALFITID>1",
        "<SPLIT>",
        "<ss:Row>",
        "sNaN",
        "1,5",
    ),
    *(
        '<ss:Cell ss:Index="9999"/>',
        '<ss:Row ss:Index="-1"/>',
        "<!DOCTYPE a>",
        "99999999",
        "1" * 400,
    ),
)
_VALUES = (
    *("9" * 400, "9" * 400 + ".0", "9" * 19, "-1", "nan", "inf", "true", '""', "[]", "{}", "[[1]]"),
    *("2024-03-28", '"?"', f'"{"...a" * 30}"', '"{symbol}{symbol}{date}"', "{ a = { b = [1] } }"),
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
    path = rng.choice(MARKUP if rng.random() < 0.2 else SAMPLES)
    data = path.read_bytes()
    if path in MARKUP:
        return _damaged_markup(data.decode(), rng).encode()
    if not data.startswith(b"\xd0\xcf"):
        rows = [line.split(",") for line in data.decode(errors="replace").split("\n")]
        for _ in range(rng.randint(1, 4)):
            _damage(rows, rng)
        data = "\n".join(",".join(row) for row in rows).encode()
        if rng.random() < 0.8:
            return data
    at = rng.randrange(len(data) + 1)
    return data[:at] + rng.choice([b"", rng.randbytes(2) + data[at + 2 :]])


def _damaged_markup(text: str, rng: random.Random) -> str:
    """Change a few tags or texts. The texts are at the even places of the list."""
    parts = re.split("(<[^>]*>)", text)
    texts = [at for at in range(2, len(parts), 2) if parts[at].strip()]
    for _ in range(rng.randint(1, 3)):
        at = rng.choice(texts) if rng.random() < 0.7 else rng.randrange(len(parts))
        parts[at] = rng.choice(rng.choice([_CELLS, _PIECES, parts, [""]]))
    return "".join(parts)


def damaged_toml(text: str, rng: random.Random) -> str:
    """Change a few keys, values or lines of a layout or of constraints."""
    lines = text.split("\n")
    for at in rng.sample(range(len(lines)), rng.randint(1, 2)):
        key, _, value = lines[at].partition(" = ")
        other = rng.choice(lines).partition(" = ")
        lines[at] = rng.choice(
            [
                f"{key} = {rng.choice(_VALUES)}",
                f"{key} = {other[2]}",
                f"{other[0]} = {value}",
                f"{key}{'.a' * rng.choice([1, 15, 2000])} = {value}",
                re.sub(r"[\d.]+", rng.choice(_VALUES), lines[at]),
                "",
            ]
        )
    return "\n".join(lines)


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
    path, toml, rng, read = folder / "AAA.csv", folder / "own.toml", random.Random(seed), 0
    path.write_bytes(damaged(seed))
    readers = [read_positions, read_trades, read_prices, read_weights]
    if seed % 5 == 0:
        toml.write_text(damaged_toml(rng.choice(LAYOUTS).read_text("utf-8"), rng), "utf-8")
        readers = [partial(reader, layout=toml) for reader in readers]
    elif seed % 5 == 1:
        toml.write_text(damaged_toml(CONSTRAINTS, rng), "utf-8")
        readers.append(lambda _: read_constraints(toml))
    for reader in readers:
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
                start = time.monotonic()
                try_readers(seed, Path(folder))
                if (taken := time.monotonic() - start) > _SLOW:
                    print(f"seed {seed} took {taken:.0f} s", flush=True)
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
