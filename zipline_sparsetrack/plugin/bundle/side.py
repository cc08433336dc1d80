"""What a bundle knows beyond prices: its index, members, weights and sectors.

Zipline has no place for these, so they lie in two files beside each ingestion's databases and are
replaced and cleaned together with them.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.plugin.bundle.store import read_json, write_json

SIDE_FORMAT = 1

_FACTS = "sparsetrack.json"
_TABLES = "sparsetrack.npz"


@dataclass(frozen=True)
class SideData:
    """A row of ``weights`` or ``members`` is known after its date's close and holds until the next.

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


def ingestion_directory(asset_finder: Any) -> Path | None:
    """Return the folder that this finder's assets were loaded from, if they came from one."""
    database = asset_finder.engine.url.database
    return Path(database).parent if database and Path(database).is_file() else None


def has_side(directory: Path) -> bool:
    """Tell whether this package wrote the ingestion in this folder."""
    return (directory / _FACTS).exists()


def write_side(side: SideData, directory: Path) -> None:
    """Write the side files of one ingestion."""
    facts = dict(vars(side))
    arrays: dict[str, Any] = {}
    for name in ("weights", "members"):
        if (table := facts.pop(name)) is not None:
            arrays[name] = table.to_numpy()
            arrays[f"{name}_dates"] = table.index.to_numpy("datetime64[ns]")
            arrays[f"{name}_sids"] = table.columns.to_numpy(np.int64)
    np.savez_compressed(directory / _TABLES, **arrays)
    write_json(directory / _FACTS, facts, SIDE_FORMAT)


def read_side(asset_finder: Any) -> SideData | None:
    """Return the side data of this finder's bundle, or None if another writer made the bundle."""
    directory = ingestion_directory(asset_finder)
    if directory is None or not has_side(directory):
        return None
    facts = read_json(directory / _FACTS, SIDE_FORMAT)
    try:
        with np.load(directory / _TABLES) as arrays:
            for name in ("weights", "members"):
                facts[name] = _table(arrays, name)
        for name in ("sectors", "scales"):
            facts[name] = {int(sid): value for sid, value in facts[name].items()}
        return SideData(**facts)
    except (OSError, EOFError, BadZipFile, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{directory} is damaged ({error}). Ingest the bundle again.") from None


def _table(arrays: Any, name: str) -> pd.DataFrame | None:
    if name not in arrays:
        return None
    return pd.DataFrame(arrays[name], arrays[f"{name}_dates"], arrays[f"{name}_sids"])
