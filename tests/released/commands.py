"""The commands that write each kind of file. They run in a folder that has ``market/``."""

SMALL = "--window 20 --k 3"
COMMANDS = (
    f"backtest -b tiny {SMALL} --capital 100000 --out out/backtest",
    f"compare -b tiny {SMALL} --method backward --jobs 1 --out out/study",
    f"frontier market {SMALL} --capital 100000 --out out/frontier",
    f"rebalance market {SMALL} --cash 100000 --out out/orders.csv",
    f"rebalance market {SMALL} --cash 100000 --format ibkr --out out/basket.csv",
)


def write_every_file():
    from zipline_sparsetrack.cli import main

    for command in COMMANDS:
        assert main(command.split()) == 0, command
