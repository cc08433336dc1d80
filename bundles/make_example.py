"""Write the simulated market folder ``bundles/example`` again: python bundles/make_example.py"""

import shutil
from pathlib import Path

from zipline_sparsetrack.market.simulate import simulate_market

FOLDER = Path(__file__).with_name("example")

market = simulate_market(24, "2022-01-03", "2023-12-29")
shutil.rmtree(FOLDER, ignore_errors=True)
(FOLDER / "prices").mkdir(parents=True)
for symbol, bars in market.prices.bars.items():
    table = bars[["close", "volume", "dividend", "split"]]
    table.to_csv(FOLDER / "prices" / f"{symbol}.csv", index_label="date", float_format="%.12g")
market.index.rename("close").to_csv(FOLDER / "index.csv", index_label="date")
weights = market.weights.stack().rename_axis(["date", "symbol"]).rename("weight")
weights[weights > 0].to_csv(FOLDER / "weights.csv", float_format="%.6f")
market.sectors.rename("sector").to_csv(FOLDER / "sectors.csv", index_label="symbol")
(FOLDER / "SIMULATED").write_text("This market is made up. This file makes its reports say so.\n")
