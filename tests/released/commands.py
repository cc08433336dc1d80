"""The commands that write each kind of file. They run in a folder that has ``market/``."""

from pathlib import Path

HOUSEHOLD = Path("household/household.toml")
SMALL = "--window 20 --k 3"
TAXED = "--tax-short 0.4 --tax-long 0.2"
COMMANDS = (
    f"backtest -b tiny {SMALL} --capital 100000 --out out/backtest",
    f"compare -b tiny {SMALL} --method backward --jobs 1 --out out/study",
    f"frontier market {SMALL} --capital 100000 --out out/frontier",
    f"rebalance market {SMALL} --cash 100000 --out out/orders.csv",
    f"rebalance market {SMALL} --cash 100000 --format ibkr --out out/basket.csv",
)
# Taxes came with 0.2.0, whose folder has the account's files that these need.
TAXED_COMMANDS = (
    f"backtest -b tiny {SMALL} {TAXED} --schedule monthly --capital 100000 --out out/taxed",
    f"rebalance market {SMALL} {TAXED} --positions lots.csv --trades trades.csv "
    "--out out/taxed.csv",
    "taxes --config out/taxes.toml --positions lots.csv --trades trades.csv --year 2023 "
    "--out out/gains.csv",
)


def write_every_file():
    from zipline_sparsetrack.cli import main

    Path("out").mkdir(exist_ok=True)
    Path("out/taxes.toml").write_text('market = "../market"\nwindow = 20\n')
    for command in COMMANDS + TAXED_COMMANDS * Path("lots.csv").exists():
        assert main(command.split()) == 0, command
