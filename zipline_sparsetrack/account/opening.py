"""From a run's options to the market and the accounts that they name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.config.household import (
    Scope,
    errors_prefixed_with,
    without_inherited_taxes,
)
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.inputs import (
    AccountInputs,
    joined_trades,
    read_account_inputs,
    with_household_shelters,
)
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.account.tax_status import check_tax_rates, is_sheltered, tax_status
from zipline_sparsetrack.broker.account_file import refuse_unused_layouts
from zipline_sparsetrack.broker.accounts import TaxStatus
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.orders.market_view import MarketView, read_folder
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.settings import CONSTRAINT_INPUTS, SETTINGS, Settings
from zipline_sparsetrack.tables.layouts import ACCOUNT_KINDS, MARKET_KINDS, of_kinds
from zipline_sparsetrack.tables.options import READING, ReadOptions


class OpenAccount(NamedTuple):
    """An account whose files have been read."""

    options: RunOptions
    request: RebalanceRequest
    view: MarketView


class _Read(NamedTuple):
    options: RunOptions
    settings: Settings
    inputs: AccountInputs


def own_options(scope: Scope) -> RunOptions:
    """Return the first account's options. Its files may show that it takes no tax settings."""
    return _read_files(scope)[0][0].options


def open_accounts(scope: Scope) -> list[OpenAccount]:
    """Check the options, and read the accounts' files and then the market folder.

    Nothing is written, except that ``refresh`` first brings the market folder up to date.
    """
    accounts, shared = _read_files(scope)
    has_rates = any(each.settings.tax_rates for each in accounts)
    statuses = [tax_status(*each, has_rates) for each in accounts]
    listed = [(each.inputs, status) for each, status in zip(accounts, statuses, strict=True)]
    household, histories = joined_trades(listed, shared)
    every_history = frozenset(receipt.path.resolve() for receipt in histories)
    findings = []
    for each, status in zip(accounts, statuses, strict=True):
        with errors_prefixed_with(each.options.name):
            about_rates = check_tax_rates(*each, status)
            findings.append((*each.options.findings, *each.inputs.findings, *about_rates))
    views, about_market = _views(scope, accounts)
    opened = []
    for (options, _, inputs), (view, settings), status, own_findings in zip(
        accounts, views, statuses, findings, strict=True
    ):
        request = RebalanceRequest(
            inputs.positions,
            settings,
            float(options.get("cash") or 0.0),
            household,
            options.get("keep"),
            options.get("fractional"),
            options.get("limit"),
            options.get("force"),
            (*inputs.exports, *histories),
            cash_buffer=float(options.get("cash_buffer")),
            findings=(*own_findings, *shared.findings, *about_market),
            states_carryforward=options.values.get("loss_carryforward") is not None,
            cash_only=options.get("cash_only"),
            tax_status=status,
            listed_by_others=every_history - inputs.history_files - shared.history_files,
        )
        opened.append(OpenAccount(options, request, view))
    return opened


def _read_files(scope: Scope) -> tuple[list[_Read], AccountInputs]:
    """Return each account's settings and files, and the files that the household itself lists."""
    settings, inputs, shared = [], [], scope.shared or RunOptions({})
    for options in scope.accounts:
        with errors_prefixed_with(options.name):
            settings.append(_settings(options))
    _check_markets(scope)
    start_helper_process(settings[0].method_object)
    for options in scope.accounts:
        with errors_prefixed_with(options.name):
            inputs.append(_inputs(options, options.get("sheltered")))
    _refuse_shared_exports(scope.accounts, inputs)
    inputs = with_household_shelters([*inputs, _inputs(shared, None)], shared.get("sheltered"))
    files, accounts = [file for each in inputs for file in each.files], []
    for options, own_settings, own in zip(scope.accounts, settings, inputs, strict=False):
        layouts = ReadOptions(**options.among(READING)).user_layouts
        refuse_unused_layouts(of_kinds(layouts, ACCOUNT_KINDS), files)
        if options.inherited and is_sheltered(options, own):
            options = without_inherited_taxes(options)
            own_settings = Settings.of(options.among(SETTINGS))
        accounts.append(_Read(options, own_settings, own))
    return accounts, replace(inputs[-1], findings=(*shared.findings, *inputs[-1].findings))


def _settings(options: RunOptions) -> Settings:
    """Return the settings, having checked that they agree with the other options."""
    for name in OPTIONS:
        options.get(name)  # A wrong value is refused before any file is read.
    Settings.check_names(options.values, also=(name for name in OPTIONS if name not in SETTINGS))
    settings = Settings.parse(options.among(SETTINGS))
    if not settings.weighs_costs:
        settings.warn_ignored(["schedule"], "it only changes how trading costs are weighed")
    if options.get("fractional") and settings.lot_size > 1:
        raise SettingError(
            f"lot_size={settings.lot_size} and fractional shares contradict each other. Drop one."
        )
    return settings


def _check_markets(scope: Scope) -> None:
    """Check that the accounts which are asked for have something to invest, and one index."""
    first, *others = _with_a_market(scope)
    for options in (first, *others):
        if (folder := options.path("folder")) is None:
            file = options.household or options.config
            where = f'put market = "FOLDER" in {file}' if file else "a config"
            raise SettingError(f"Say where the prices are: give a market folder, or {where}.")
        is_same = folder.resolve() == (first.path("folder") or folder).resolve()
        if not is_same or any(options.get(n) != first.get(n) for n in ("index", "calendar")):
            raise SettingError(
                f"A household tracks one index, but {first.name} and {options.name} differ in "
                f"market, index or calendar. Set those only in {options.household}."
            )
    for options in scope.asked:
        if options.get("cash") is None and options.get("positions") is None:
            amount = f"{options.name}=AMOUNT" if scope.is_household else "AMOUNT"
            with errors_prefixed_with(options.name):
                raise SettingError(
                    f"Say what there is to invest: --positions FILE, --cash {amount}, or both."
                )


def _with_a_market(scope: Scope) -> Sequence[RunOptions]:
    """Return the accounts that need their own view of the market. The rest use the first one's."""
    return [options for options in scope.asked if options.get("traded")] or scope.asked[:1]


def _inputs(options: RunOptions, sheltered: Any) -> AccountInputs:
    positions, account, trades = map(options.get, ("positions", "account", "trades"))
    reading = ReadOptions(**options.among(READING))
    inputs = read_account_inputs(positions, account, trades, reading, sheltered)
    if (taxable := options.get("taxable")) is None:
        return inputs
    status: TaxStatus = "taxable" if taxable else "sheltered as stated"
    exports = (replace(r, accounts=dict.fromkeys(r.accounts, status)) for r in inputs.exports)
    return replace(inputs, exports=tuple(exports))


def _refuse_shared_exports(every: Sequence[RunOptions], inputs: Sequence[AccountInputs]) -> None:
    seen: dict[object, str] = {}
    for options, own in zip(every, inputs, strict=True):
        for receipt in own.exports:
            other = seen.setdefault((receipt.path.resolve(), *receipt.accounts), options.name)
            if other != options.name:
                raise SettingError(
                    f"{other} and {options.name} both read the same account in {receipt.path}. "
                    "Give each its own positions or, if that file has several, its own account."
                )


def _views(
    scope: Scope, accounts: Sequence[_Read]
) -> tuple[list[tuple[MarketView, Settings]], list[Finding]]:
    """Return each account's view and its settings in the market's symbols, reading it once."""
    own = _with_a_market(scope)
    folder, findings = own[0].path("folder"), list[Finding]()
    assert folder is not None
    if (is_wanted := any(options.get("refresh") for options in own)) and scope.is_dry_run:
        text = "A dry run changes no file, so the prices were not refreshed."
        findings.append(Finding("note", "settings", text, ("refresh",)))
    elif is_wanted:
        # It loads an HTTP client, which no other run needs.
        from zipline_sparsetrack.account.download import refresh_market

        findings += refresh_market(folder, own[0].values.get("calendar"))
    folders, views = dict[str, Callable[..., tuple[MarketView, Settings]]](), {}
    for options, settings, _ in accounts:
        if options.name in (each.name for each in own):
            reading = options.among(READING)
            of_market = of_kinds(ReadOptions(**reading).user_layouts, MARKET_KINDS)
            reading["layout"] = list(dict.fromkeys(layout.file for layout in of_market))
            if (key := repr(reading)) not in folders:
                folders[key] = read_folder(folder, reading)
            with errors_prefixed_with(options.name):
                given = options.among(["currency", *CONSTRAINT_INPUTS])
                views[options.name] = folders[key](settings, **given)
    first = views[own[0].name][0]
    return [views.get(o.name, (first, s)) for o, s, _ in accounts], findings
