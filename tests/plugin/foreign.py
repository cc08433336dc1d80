"""Bundles as other writers make them: with Zipline's own writers, and no side files."""

import itertools

import pandas as pd
from zipline.data import bundles
from zipline.utils.calendar_utils import get_calendar

from tests.plugin.bundling import bars

FIELDS = ["open", "high", "low", "close", "volume"]
_numbers = itertools.count()


def stocks_of(market, **funds):
    """The market's stocks, and a fund of its index for each name=volume."""
    days = market.index.index
    made = {name: bars((market.index / 10).round(3), days, volume=v) for name, v in funds.items()}
    return dict(market.prices.bars) | made


def foreign_bundle(
    stocks,
    *,
    calendar="XNYS",
    exchange="NOWHERE",
    never_closed=(),
    renamed=None,
    stock_dividends=(),
    minutes=(),
    daily=True,
    pay_dates=True,
):
    """Ingest these bars with no country, as csvdir does, and return the bundle's name.

    A stock dividend is (payer, stock paid, ratio, ex-date, pay date). ``minutes`` are the sessions
    that get minute bars, all at the day's close. ``renamed`` gives a stock another ticker.
    """
    name, sids = f"foreign{next(_numbers)}", {symbol: sid for sid, symbol in enumerate(stocks)}
    firsts, lasts = ([table.index[at] for table in stocks.values()] for at in (0, -1))
    exchange_calendar = get_calendar(calendar)

    def events(column, nothing):
        rows = [
            (sids[symbol], day, value)
            for symbol, table in stocks.items()
            for day, value in table[column].items()
            if value != nothing
        ]
        return pd.DataFrame(rows, columns=["sid", "day", "value"]).astype(
            {"sid": int, "day": "M8[ns]", "value": float}
        )

    def by_minute(table):
        days = table.index.intersection(minutes)
        parts = [
            table.loc[[day] * len(m := exchange_calendar.session_minutes(day))].set_axis(m)
            for day in days
        ]
        return pd.concat(parts)[FIELDS]

    def ingest(environ, asset_writer, minute_writer, daily_writer, adjustment_writer, *_):
        closes = [last + pd.Timedelta(days=1) for last in lasts]
        equities = {
            "symbol": [(renamed or {}).get(symbol, symbol) for symbol in stocks],
            "start_date": firsts,
            "end_date": lasts,
            "auto_close_date": pd.Series(closes).mask([s in never_closed for s in stocks]),
            "exchange": exchange,
        }
        asset_writer.write(equities=pd.DataFrame(equities))
        daily_writer.write(enumerate(table[FIELDS] for table in stocks.values()) if daily else ())
        minute_writer.write(
            (sids[symbol], by_minute(table))
            for symbol, table in stocks.items()
            if table.index.isin(minutes).any()
        )
        if not daily:
            adjustment_writer.write()
            return
        splits, cash = events("split", 1), events("dividend", 0)
        dates = ("ex_date", "pay_date", "record_date", "declared_date")
        paid = pd.DataFrame(stock_dividends, columns=["sid", "payment_sid", "ratio", *dates[:2]])
        paid = paid.assign(
            sid=paid.sid.map(sids),
            payment_sid=paid.payment_sid.map(sids),
            **{name: pd.to_datetime(paid.get(name, paid.ex_date)) for name in dates},
        )
        dividends = cash[["sid"]].assign(amount=cash.value, **dict.fromkeys(dates, cash.day))
        adjustment_writer.write(
            splits=splits[["sid"]].assign(effective_date=splits.day, ratio=1 / splits.value),
            dividends=dividends if pay_dates else dividends.assign(pay_date=pd.NaT),
            stock_dividends=paid if len(paid) else None,
        )

    span = {"start_session": min(firsts), "end_session": max(lasts)}
    bundles.register(name, ingest, calendar_name=calendar, **span)
    bundles.ingest(name)
    return name
