"""Small studies of the example market."""

from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
BANNED = Path(__file__).with_name("banned.txt")
START = "2023-09-15"  # A run then makes one more decision that is traded, at the quarter's end.
COMMON = ["-b", "studied", "--window", "100", "--start", START]
GRID = ["--method", "largest,hybrid", "--k", "4,8", "--seeds", "2", "--exclude", str(BANNED)]


def compare(out, *flags):
    return ["compare", *COMMON, "--out", str(out), *flags]


def stored(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("runs/*.npz")}
