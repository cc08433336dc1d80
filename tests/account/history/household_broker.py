"""A broker for a household's accounts, with its own tax arithmetic and no code of the product's."""

from dataclasses import dataclass, field, replace

import pandas as pd

FEE, TINY = 5.0, 1e-7
MONTH = pd.Timedelta(days=30)


@dataclass(eq=False)
class Row:
    """One line of an account's history."""

    day: pd.Timestamp
    account: str
    action: str  # Buy, Sell, Reinvest Shares, Security Transfer, Stock Split or Spin-off
    symbol: str
    shares: float
    price: float = 0.0
    fee: float = 0.0
    ratio: float = 1.0  # of a split; of a spin-off, the parent's value before over that after
    warnings: tuple | None = None  # those of its order list, if it was on one


@dataclass(eq=False)
class Piece:
    """Shares of one purchase that have one cost."""

    bought: Row
    symbol: str
    shares: float
    cost: float
    has_replaced: bool = False


@dataclass(eq=False)
class Closed:
    """A piece that was sold. ``gain`` is net of what has been disallowed."""

    sold: Row
    piece: Piece
    gain: float
    unmatched: float
    loss_a_share: float


@dataclass
class Books:
    """The lots and gains of some rows, of which the oldest lots are sold first."""

    pieces: list = field(default_factory=list)
    closed: list = field(default_factory=list)
    washes: list = field(default_factory=list)  # (the sale, the purchase)

    def gains(self, year):
        return sum(each.gain for each in self.closed if each.sold.day.year == year)


def books_of(rows, sheltered=()):
    books = Books()
    for day in sorted({row.day for row in rows}):
        for row in (row for row in rows if row.day == day):
            if row.action in ("Stock Split", "Spin-off"):
                _restate(books, row)
            elif row.shares > 0:
                books.pieces.append(
                    Piece(row, row.symbol, row.shares, row.price + row.fee / row.shares)
                )
                _wash(books, day, [each for each in books.closed if each.sold.day < day])
            else:
                _sell(books, row, is_taxed=row.action == "Sell" and row.account not in sheltered)
        _wash(books, day, [each for each in books.closed if each.sold.day == day])
    return books


def _restate(books, row):
    for piece in [
        p for p in books.pieces if (p.bought.account, p.symbol) == (row.account, row.symbol)
    ]:
        if row.action == "Spin-off":
            cost = piece.cost * (1 - 1 / row.ratio)
            books.pieces.append(replace(piece, symbol=f"NEW{row.symbol}", cost=cost))
        else:
            piece.shares *= row.ratio
        piece.cost /= row.ratio
    for each in books.closed if row.action == "Stock Split" else ():
        if (each.sold.account, each.piece.symbol) == (row.account, row.symbol):
            each.unmatched *= row.ratio
            each.loss_a_share /= row.ratio


def _sell(books, row, is_taxed):
    left, price = -row.shares, row.price + row.fee / row.shares
    for piece in books.pieces:
        if (piece.bought.account, piece.symbol) == (row.account, row.symbol) and left > TINY:
            shares, loss = min(left, piece.shares), piece.cost - price
            piece.shares, left = piece.shares - shares, left - shares
            if is_taxed:
                books.closed.append(Closed(row, piece, -loss * shares, shares * (loss > 0), loss))
    assert left < 1e-4
    books.pieces = [piece for piece in books.pieces if piece.shares > TINY]


def _wash(books, day, closed):
    for each in (each for each in closed if day - each.sold.day <= MONTH):
        for piece in list(books.pieces):
            is_other = piece.symbol == each.piece.symbol and piece.bought is not each.piece.bought
            is_near = abs(piece.bought.day - each.sold.day) <= MONTH
            if is_other and is_near and not piece.has_replaced and each.unmatched > TINY:
                shares = min(each.unmatched, piece.shares)
                if piece.shares - shares > TINY:
                    rest = replace(piece, shares=piece.shares - shares)
                    books.pieces.insert(books.pieces.index(piece) + 1, rest)
                piece.shares, piece.has_replaced = shares, True
                piece.cost += each.loss_a_share
                each.unmatched -= shares
                each.gain += shares * each.loss_a_share
                books.washes.append((each.sold, piece.bought))


class HouseholdBroker:
    """Keeps each account's cash and rows, and writes its export and its history."""

    def __init__(self, bars, day, accounts, reinvesting, spin_offs):
        self.bars, self.day, self.reinvesting, self.spin_offs = bars, day, reinvesting, spin_offs
        self.cash, self.rows, self.opened = dict(accounts), [], day
        self._books = {}  # by account: its rows, and the lots that they led to

    def close(self, symbol):
        return self.bars[symbol].close.asof(self.day) if symbol in self.bars else 10.0

    def lots(self, account):
        """Return the account's lots. As at any broker, they know only its own wash sales."""
        rows = [row for row in self.rows if row.account == account]
        if self._books.get(account, (None,))[0] != rows:
            self._books[account] = rows, books_of(rows).pieces
        return self._books[account][1]

    def shares(self, account):
        held = {}
        for piece in self.lots(account):
            held[piece.symbol] = held.get(piece.symbol, 0.0) + piece.shares
        return held

    def trade(self, account, symbol, shares, price=None, warnings=None):
        price = price or self.close(symbol)
        action = "Buy" if shares > 0 else "Sell"
        self.rows.append(Row(self.day, account, action, symbol, shares, price, FEE, 1, warnings))
        self.cash[account] -= shares * price + FEE

    def give_away(self, account, symbol, shares):
        self.rows.append(Row(self.day, account, "Security Transfer", symbol, -shares))

    def wait_until(self, last):
        days = max((bars.index for bars in self.bars.values()), key=len)
        for day in days[(days > self.day) & (days <= last)]:
            self.day = day
            for symbol, bars in self.bars.items():
                if self.day in bars.index:
                    for account in self.cash:
                        self._apply(account, symbol, bars.split[self.day], bars.dividend[self.day])

    def wait(self, sessions):
        days = max((bars.index for bars in self.bars.values()), key=len)
        self.wait_until(days[days.get_loc(self.day) + sessions])

    def _apply(self, account, symbol, ratio, dividend):
        if ratio == 1 and not dividend:
            return
        held, price = self.shares(account).get(symbol, 0.0), self.close(symbol)
        if ratio != 1:
            action = "Spin-off" if (symbol, self.day) in self.spin_offs else "Stock Split"
            more = held if action == "Spin-off" else held * (ratio - 1)
            self.rows.append(Row(self.day, account, action, symbol, more, ratio=ratio))
        if account in self.reinvesting and (bought := round(held * dividend / price, 3)):
            self.rows.append(Row(self.day, account, "Reinvest Shares", symbol, bought, price))
        else:
            self.cash[account] += held * dividend

    def export(self, account):
        rows = [
            {
                "symbol": lot.symbol,
                "shares": round(lot.shares, 6),
                "acquired": lot.bought.day,
                "basis": round(lot.shares * lot.cost, 2),
                "price": self.close(lot.symbol),
                "Reinvest?": "Yes" if account in self.reinvesting else "No",
            }
            for lot in sorted(self.lots(account), key=lambda lot: lot.symbol)
        ]
        rows.append({"symbol": "CASH", "shares": round(self.cash[account], 2), "price": 1.0})
        return pd.DataFrame(rows).assign(date=self.day)

    def history(self, account):
        """Return the rows up to today. A deposit begins them, and interest ends them."""
        rows = [(self.opened, "Deposit", "", None, None, None)]
        for row in (row for row in self.rows if row.account == account and row.shares):
            symbol = f"NEW{row.symbol}" if row.action == "Spin-off" else row.symbol
            rows.append((row.day, row.action, symbol, row.shares, row.price or None, row.fee))
        rows.append((self.day, "Interest", "", None, None, None))
        return pd.DataFrame(rows, columns=["date", "action", "symbol", "shares", "price", "fee"])
