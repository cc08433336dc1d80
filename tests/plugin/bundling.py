"""Tiny markets, and plain Zipline ways to read a bundle back, for the tests of ingestion."""

import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
from click.testing import CliRunner
from zipline import api, extension_args, run_algorithm
from zipline.__main__ import main as zipline_main
from zipline.finance import commission, slippage
from zipline.pipeline import Pipeline, SimplePipelineEngine
from zipline.pipeline.domain import EquityCalendarDomain
from zipline.pipeline.factors import Returns
from zipline.pipeline.loaders import USEquityPricingLoader

from zipline_sparsetrack._base.sessions import calendar_name, sessions_between
from zipline_sparsetrack.market.model import BAR_COLUMNS, Market, Prices
from zipline_sparsetrack.plugin.bundle.sources import register
from zipline_sparsetrack.plugin.bundle.store import new_ingestion
from zipline_sparsetrack.plugin.bundle.writer import country_code, write_bundle
from zipline_sparsetrack.plugin.registry import open_bundle

DAYS = sessions_between("XNYS", pd.Timestamp("2020-01-02"), pd.Timestamp("2020-12-31"))


def bars(close, days=DAYS, **columns):
    """Bars from the first of ``days`` on; a close of None leaves the row out."""
    close = np.array(close, float)
    table = {"open": close, "high": close, "low": close, "close": close}
    table |= {"volume": 1e7, "dividend": 0.0, "split": 1.0} | columns
    frame = pd.DataFrame(table, days[: len(close)], list(BAR_COLUMNS), float)
    return frame.dropna(subset="close")


def ingest_market(market, name, calendar="XNYS"):
    """Store a market as a bundle that is registered in this process only. Return its summary."""
    calendar = calendar_name(calendar)

    def build(destination=None):
        with new_ingestion(name, destination) as directory:
            return write_bundle(market, calendar, directory)

    summary = build()
    register(name, calendar, build)
    return summary


def bundle_and_findings(stocks, adjusted=(), **tables):
    summary = ingest_market(Market(Prices(stocks, frozenset(adjusted)), **tables), "tiny")
    return open_bundle("tiny"), summary.findings


def bundle_of(stocks, adjusted=(), **tables):
    return bundle_and_findings(stocks, adjusted, **tables)[0]


def asset(bundle, symbol):
    return bundle.data.asset_finder.lookup_symbol(symbol, None)


def stored(bundle, symbol, field="close"):
    reader, days = bundle.data.equity_daily_bar_reader, bundle.sessions
    return reader.load_raw_arrays([field], days[0], days[-1], [asset(bundle, symbol).sid])[0][:, 0]


def adjusted_returns(bundle):
    """Each day's return as Zipline adjusts it, dates x symbols. The bar after a gap spans it."""
    finder, days = bundle.data.asset_finder, bundle.sessions
    assets = finder.retrieve_all(finder.sids)
    reader = bundle.data.equity_daily_bar_reader
    (close,) = reader.load_raw_arrays(["close"], days[0], days[-1], list(finder.sids))
    close = pd.DataFrame(close, days, finder.sids)
    tables = bundle.data.adjustment_reader.unpack_db_to_component_dfs(convert_dates=True)
    for kind in ("splits", "mergers", "dividends"):
        for event in tables[kind].itertuples():
            close.loc[days < event.effective_date, event.sid] *= event.ratio
    close.columns = [each.symbol for each in assets]
    return (close / close.ffill().shift() - 1).iloc[1:]


def pipeline_returns(bundle, first, last):
    """The return of the session before each day, through a real Pipeline."""
    data, name = bundle.data, bundle.calendar_name
    loader = USEquityPricingLoader.without_fx(data.equity_daily_bar_reader, data.adjustment_reader)
    engine = SimplePipelineEngine(lambda column: loader, data.asset_finder)
    domain = EquityCalendarDomain(country_code(name), name)
    found = engine.run_pipeline(
        Pipeline({"r": Returns(window_length=2)}, domain=domain), first, last
    )
    return found.r.unstack().rename(columns=lambda each: each.symbol)


def buy_and_hold(bundle, symbol, shares, capital, free=True):
    """Order on the first session, which fills on the second, and hold to the end."""

    def initialize(context):
        api.set_commission(commission.NoCommission())
        if free:
            api.set_slippage(slippage.NoSlippage())

    def handle_data(context, data):
        if api.get_datetime().date() == bundle.sessions[0].date():
            api.order(api.symbol(symbol), shares)

    return run_algorithm(
        bundle.sessions[0],
        bundle.sessions[-1],
        initialize,
        capital,
        handle_data,
        bundle=bundle.name,
        benchmark_returns=pd.Series(0.0, bundle.sessions),
    )


def write_folder(folder, close=(10, 11, 12, 13), days=DAYS):
    """A market folder with the stock AAA and an index."""
    (folder / "prices").mkdir(parents=True, exist_ok=True)
    table = bars(close, days).rename_axis("date")
    table.to_csv(folder / "prices" / "AAA.csv")
    (table[["close"]] * 100).to_csv(folder / "index.csv")
    return folder


def zipline_command(*words):
    """Run Zipline's command in this process, and return the exit status and the output."""
    # The default of this flag is the moment of the import, which would hide every later ingestion.
    defaults = {"run": {"bundle_timestamp": pd.Timestamp.now("UTC")}}
    with mock.patch.dict(vars(extension_args)):  # The -x keys must not outlast the command.
        done = CliRunner().invoke(
            zipline_main, list(map(str, words)), catch_exceptions=False, default_map=defaults
        )
    return done.exit_code, done.output


def start(*arguments):
    """Start Python with these arguments, in the test's environment."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process):
    """Return the exit status and the output."""
    output, _ = process.communicate(timeout=300)
    return process.returncode, output
