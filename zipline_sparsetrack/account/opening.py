"""From a run's options to the market and the account that they name, ready for a decision."""

from collections.abc import Iterator
from dataclasses import replace

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.comparison import compare_with_history
from zipline_sparsetrack.account.inputs import AccountInputs, read_account_inputs
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.account.record import AccountRecord, account_record
from zipline_sparsetrack.account.tax_inputs import with_taxes
from zipline_sparsetrack.broker.receipt import holds_only_sheltered
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.orders.market_view import MarketView, open_market
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest, prepare_untaxed
from zipline_sparsetrack.orders.today import OrderList, orders_for
from zipline_sparsetrack.settings import CONSTRAINT_INPUTS, SETTINGS, Settings
from zipline_sparsetrack.tables.layouts import MARKET_KINDS, of_kinds
from zipline_sparsetrack.tables.options import READING, ReadOptions


def open_account(options: RunOptions) -> tuple[RebalanceRequest, MarketView]:
    """Check the options, and read the account's files and the market folder.

    Nothing is written, except that ``refresh`` first brings the market folder up to date.
    """
    for name in OPTIONS:
        options.get(name)  # A wrong value is refused before any file is read.
    folder, settings = options.path("folder"), _settings(options)
    positions, trades, cash, force = map(options.get, ("positions", "trades", "cash", "force"))
    if folder is None:
        where = f'put market = "FOLDER" in {options.config}' if options.config else "a config"
        raise SettingError(f"Say where the prices are: give a market folder, or {where}.")
    if cash is None and positions is None:
        raise SettingError("Say what there is to invest: --positions FILE, --cash AMOUNT, or both.")
    start_helper_process(settings.method_object)
    reading = options.among(READING)
    file_options = ReadOptions(**reading)
    inputs = read_account_inputs(
        positions, options.get("account"), trades, file_options, options.get("sheltered")
    )
    findings = (*options.findings, *inputs.findings, *_check_taxes(inputs, settings))
    if options.get("refresh"):
        # It loads an HTTP client, which no other run needs.
        from zipline_sparsetrack.account.download import refresh_market

        findings += tuple(refresh_market(folder, reading.get("calendar")))
    of_market = of_kinds(file_options.user_layouts, MARKET_KINDS)
    reading["layout"] = list(dict.fromkeys(layout.file for layout in of_market))
    currency, given = options.get("currency"), options.among(CONSTRAINT_INPUTS)
    view, settings = open_market(folder, settings, currency, reading, **given)
    request = RebalanceRequest(
        inputs.positions,
        settings,
        float(cash or 0.0),
        inputs.household,
        options.get("keep"),
        options.get("fractional"),
        options.get("limit"),
        force,
        inputs.receipts,
        cash_buffer=float(options.get("cash_buffer")),
        findings=findings,
        states_carryforward=options.values.get("loss_carryforward") is not None,
    )
    return request, view


def prepare_account(
    request: RebalanceRequest, view: MarketView, options: RunOptions | None = None
) -> tuple[PreparedAccount, AccountRecord]:
    """Reconcile the account and add its tax state. A stop raises ``UnsafeOrdersError``."""
    prepared = prepare_untaxed(request, view)
    record = account_record(request, prepared, view, options or RunOptions({}))
    prepared, about_taxes = with_taxes(prepared, request, view, record)
    changes = compare_with_history(record, request.settings.trading_costs)
    findings = (*prepared.findings, *record.findings, *changes, *about_taxes)
    prepared.override.refuse_stops(findings)
    return replace(prepared, findings=findings), record


def todays_orders(
    request: RebalanceRequest, view: MarketView, options: RunOptions | None = None
) -> OrderList:
    """Return the orders for an account, or raise ``UnsafeOrdersError`` if they might be wrong."""
    return orders_for(prepare_account(request, view, options)[0], request, view)


def _settings(options: RunOptions) -> Settings:
    """Return the settings, having checked that they agree with the other options."""
    Settings.check_names(options.values, also=(name for name in OPTIONS if name not in SETTINGS))
    settings = Settings.parse(options.among(SETTINGS))
    if not settings.weighs_costs:
        settings.warn_ignored(["schedule"], "it only changes how trading costs are weighed")
    if options.get("fractional") and settings.lot_size > 1:
        raise SettingError(
            f"lot_size={settings.lot_size} and fractional shares contradict each other. Drop one."
        )
    return settings


def _check_taxes(inputs: AccountInputs, settings: Settings) -> Iterator[Finding]:
    """Check that there are tax rates for a taxable account with lots, and none for a sheltered."""
    own = [receipt for receipt in inputs.receipts if receipt.kind == "positions"]
    statuses = [each for receipt in own for each in receipt.accounts.items()]
    if settings.tax_rates is not None:
        for name, status in statuses:
            if status == "sheltered as stated":
                raise SettingError(
                    f"sheltered names {name or own[0].path.name}, the account to be traded, but "
                    "there are tax rates, so the orders would harvest losses that save nothing. "
                    "Drop the tax rates but keep the trades, or take the account out of sheltered."
                )
        return
    is_sheltered = holds_only_sheltered(inputs.receipts)
    if inputs.positions.lots.acquired.notna().any() and not is_sheltered:
        text = (
            "The positions have tax lots, but there are no tax rates, so tax and wash sales are "
            "ignored. Give tax_short and tax_long, or name the account or its file in sheltered."
        )
        yield Finding("warning", "no-tax-rates", text)
