"""A bundle's metadata: its index, members, weights, sectors, names, tickers and attributes.

Zipline has no place for these, so they are stored in side files beside each ingestion's
databases, and are replaced and cleaned together with them.
"""

import json
import os
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.attributes import KEYS, Attributes, AttributesFile
from zipline_sparsetrack.plugin._compat.bundles import ingestion_directory
from zipline_sparsetrack.plugin.bundle.store import read_json, write_json

METADATA_FORMAT = 1

_JSON_FILE = "sparsetrack.json"
_TABLES_FILE = "sparsetrack.npz"
# These fields have a file of their own, which the ingestions of versions up to 0.2.0 lack.
_TICKERS_FILE, _TICKER_FIELDS = "sparsetrack-tickers.json", ("identifiers", "tickers")


ATTRIBUTES_FORMAT = 1

_FILE = "sparsetrack-attributes.npz"
_INGEST_AGAIN = "Then ingest the bundle again."


@dataclass(frozen=True)
class BundleMetadata:
    """What one of our bundles holds beyond Zipline's own tables. It is ``BundleInfo.side``.

    A row of ``weights`` or ``members`` is known after its date's close and holds until the next.
    Members without prices have no sid, so a row of weights may sum to less than 1.
    """

    calendar: str
    index_sid: int | None
    index_end: str | None  # the last day with a level of its own; later ones repeat it
    weights: pd.DataFrame | None  # dates x sids
    members: pd.DataFrame | None  # dates x sids, bool
    sectors: dict[int, str]
    scales: dict[int, dict[str, float]]  # sid -> first day -> stored price / real price
    simulated: bool
    warnings: list[str]
    identifiers: dict[int, list[str]] = field(default_factory=dict)  # sid -> name and CUSIP
    tickers: dict[int, list[list[str]]] = field(default_factory=dict)  # sid -> ticker, first, last


def has_metadata(directory: Path) -> bool:
    """Tell whether this package wrote the ingestion in this folder."""
    return (directory / _JSON_FILE).exists()


def write_metadata(metadata: BundleMetadata, directory: Path) -> None:
    """Write the side files of one ingestion."""
    fields = dict(vars(metadata))
    arrays: dict[str, Any] = {}
    for name in ("weights", "members"):
        if (table := fields.pop(name)) is not None:
            arrays[name] = table.to_numpy()
            arrays[f"{name}_dates"] = table.index.to_numpy("datetime64[ns]")
            arrays[f"{name}_sids"] = table.columns.to_numpy(np.int64)
    np.savez_compressed(directory / _TABLES_FILE, **arrays)
    tickers = {name: fields.pop(name) for name in _TICKER_FIELDS}
    write_json(directory / _TICKERS_FILE, tickers, METADATA_FORMAT)
    write_json(directory / _JSON_FILE, fields, METADATA_FORMAT)


def read_metadata(asset_finder: Any) -> BundleMetadata | None:
    """Return the metadata of this finder's bundle, or None if another writer made the bundle."""
    directory = ingestion_directory(asset_finder)
    if directory is None or not has_metadata(directory):
        return None
    fields = read_json(directory / _JSON_FILE, METADATA_FORMAT)
    if (directory / _TICKERS_FILE).exists():
        fields |= read_json(directory / _TICKERS_FILE, METADATA_FORMAT)
    try:
        with np.load(directory / _TABLES_FILE) as arrays:
            for name in ("weights", "members"):
                fields[name] = _table(arrays, name)
        for name in fields.keys() & {"sectors", "scales", *_TICKER_FIELDS}:
            fields[name] = {int(sid): value for sid, value in fields[name].items()}
        return BundleMetadata(**fields)
    except (OSError, EOFError, BadZipFile, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{directory} is damaged ({error}). Ingest the bundle again.") from None


def _table(arrays: Any, name: str) -> pd.DataFrame | None:
    if name not in arrays:
        return None
    return pd.DataFrame(arrays[name], arrays[f"{name}_dates"], arrays[f"{name}_sids"])


def write_attributes(file: AttributesFile, directory: Path) -> None:
    """Store the attributes or, if they cannot be read, the error for a run that uses them."""

    def stored(message: str) -> str:
        # A bundle's fingerprint must not depend on where its folder was.
        folder = str(file.paths[0].parent)
        return message.removeprefix(folder + os.sep).removeprefix(folder + ": ")

    header: dict[str, Any] = {"format": ATTRIBUTES_FORMAT}
    arrays: dict[str, Any] = {}
    try:
        attributes = file.read()
    except (DataError, OSError) as error:
        header["error"] = f"{stored(str(error))} {_INGEST_AGAIN}"
    else:
        labels = attributes.labels
        arrays["dates"] = labels.index.get_level_values(0).to_numpy("datetime64[ns]")
        arrays["tickers"], tickers = pd.factorize(labels.index.get_level_values(1))
        header |= {"source": stored(attributes.source), "tickers": list(tickers), "labels": {}}
        header["findings"] = [astuple(finding) for finding in attributes.findings]
        header["faults"] = {c: f"{stored(t)} {_INGEST_AGAIN}" for c, t in attributes.faults.items()}
        for number, column in enumerate(labels):
            arrays[f"labels{number}"], distinct = pd.factorize(labels[column])
            header["labels"][column] = list(distinct)
            if column in attributes.numbers:
                arrays[f"numbers{number}"] = attributes.numbers[column].to_numpy(float)
    np.savez_compressed(directory / _FILE, header=np.bytes_(json.dumps(header)), **arrays)


def read_stored_attributes(asset_finder: Any) -> Attributes | None:
    """Return the attributes of this finder's bundle, or None if it has none."""
    directory = ingestion_directory(asset_finder)
    if directory is None or not (path := directory / _FILE).exists():
        return None
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            header = json.loads(arrays["header"].item())
            if header["format"] > ATTRIBUTES_FORMAT:
                problem = f"{path} was written by a newer zipline-sparsetrack. Upgrade the package."
            elif "error" in header:
                problem = f"The bundle's attributes could not be read. {header['error']}"
            else:
                return _attributes(header, arrays)
    except (OSError, EOFError, BadZipFile, LookupError, TypeError, ValueError) as error:
        problem = f"{path} is damaged ({error}). Ingest the bundle again."
    raise DataError(problem)


def _attributes(header: dict[str, Any], arrays: Any) -> Attributes:
    def texts(distinct: list[str], codes: np.ndarray) -> np.ndarray:
        return np.array([*distinct, None], object)[codes]  # A blank has the code -1.

    tickers = texts(header["tickers"], arrays["tickers"])
    keys = pd.MultiIndex.from_arrays([arrays["dates"], tickers], names=KEYS)
    labels, numbers = {}, {}
    for number, (column, distinct) in enumerate(header["labels"].items()):
        labels[column] = texts(distinct, arrays[f"labels{number}"])
        if column not in header["faults"]:
            numbers[column] = arrays[f"numbers{number}"]
    return Attributes(
        f"The bundle's {header['source']}",
        pd.DataFrame(labels, keys),
        pd.DataFrame(numbers, keys),
        header["faults"],
        tuple(Finding(level, kind, text, tuple(s)) for level, kind, text, s in header["findings"]),
    )
