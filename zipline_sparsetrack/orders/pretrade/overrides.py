"""Refusing an order list for its stops, and ``force``, which overrides all of them or some."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from zipline_sparsetrack._base.findings import MAX_NAMED, Finding, abbreviate
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import SettingError, UnsafeOrdersError
from zipline_sparsetrack.orders.market_view import FolderSymbols
from zipline_sparsetrack.orders.reconcile.tickers import match_words

# The kinds of stop that are about particular stocks, so that their tickers override them too.
_STOCK_KINDS = ("coverage", "jump", "members", "split", "volume")
_ACCOUNT_KINDS = (
    "accounts",
    "currency",
    "fractions",
    "old-export",
    "orders",
    "units",
    "unreconciled",
)
STOP_KINDS = tuple(sorted(_STOCK_KINDS + _ACCOUNT_KINDS))


@dataclass(frozen=True)
class Override:
    """The stops that the user has overridden."""

    everything: bool = False
    kinds: frozenset[str] = frozenset()
    symbols: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, force: bool | tuple[str, ...], held: Collection[str], known: FolderSymbols
    ) -> "Override":
        """Read ``force``. A word is a kind if it is written in lower case, or names no stock."""
        if not isinstance(force, tuple):
            return cls(everything=bool(force))
        symbols = match_words([word for word in force if word not in STOP_KINDS], held, known)
        kinds = {word.lower() for word in force if word not in symbols}
        if unknown := [word for word in force if word.lower() in kinds - set(STOP_KINDS)]:
            raise SettingError(
                f"force: no kind of stop and no stock is called {abbreviate(unknown)}."
                f"{suggest(unknown[0], [*STOP_KINDS, *held, *known.priced])} "
                f"The kinds are {', '.join(STOP_KINDS)}."
            )
        return cls(kinds=frozenset(kinds), symbols=frozenset(symbols.values()))

    def covers(self, stop: Finding) -> bool:
        """Tell whether a stop is overridden. One about several stocks needs all their tickers."""
        by_ticker = _is_about_stocks(stop) and self.symbols.issuperset(stop.subjects)
        return self.everything or stop.kind in self.kinds or by_ticker

    def refuse_stops(self, findings: Iterable[Finding]) -> None:
        """Raise one error with every reason to stop that is not overridden."""
        stops = [stop for stop in findings if stop.level == "stop" and not self.covers(stop)]
        if stops:
            reasons = "".join(f"\n- {stop.message} [{_flag(stop)}]" for stop in stops)
            raise UnsafeOrdersError(
                f"The pre-trade check stopped the run, so there are no orders.{reasons}\n"
                "If you have made sure that the data is right, the flag in brackets overrides that "
                "stop alone. Bare --force overrides them all.",
                tuple(stops),
            )

    def unused(self, findings: Iterable[Finding]) -> Iterator[Finding]:
        """Warn of the words that overrode nothing, since they could hide a later run's stop."""
        stops = [stop for stop in findings if stop.level == "stop"]
        used = {stop.kind for stop in stops}
        used.update(*(stop.subjects for stop in stops if _is_about_stocks(stop)))
        if idle := tuple(sorted((self.kinds | self.symbols) - used)):
            text = f"force names {abbreviate(idle)}, but there is no such stop. Take it out."
            yield Finding("warning", "force", text, idle)


def _is_about_stocks(stop: Finding) -> bool:
    return stop.kind in _STOCK_KINDS and bool(stop.subjects)


def _flag(stop: Finding) -> str:
    """Return the narrowest flag that overrides a stop and is short enough to type."""
    by_ticker = _is_about_stocks(stop) and len(stop.subjects) <= MAX_NAMED
    words = ",".join(stop.subjects) if by_ticker else stop.kind
    return f'--force "{words}"' if " " in words else f"--force {words}"
