"""A market folder's attributes, as a side file of an ingestion. It is read only when used."""

import json
import os
from dataclasses import astuple
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.attributes import KEYS, Attributes, AttributesFile
from zipline_sparsetrack.plugin._compat.bundles import ingestion_directory

ATTRIBUTES_FORMAT = 1

_FILE = "sparsetrack-attributes.npz"
_INGEST_AGAIN = "Then ingest the bundle again."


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
