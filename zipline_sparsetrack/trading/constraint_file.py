"""Reading constraints from the ``[[exposure]]``, ``[[group]]`` and ``[[position]]`` of TOML."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.constraints import Constraint, ExposureLimit, GroupLimit, PositionLimit
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.toml_files import read_toml

CONSTRAINT_TABLES: dict[str, type[Constraint]] = {
    "exposure": ExposureLimit,
    "group": GroupLimit,
    "position": PositionLimit,
}
_HEADINGS = "[[exposure]], [[group]] or [[position]]"
_EXAMPLES = {"values": "carbon", "labels": "sector"}  # the keys that name a column


def read_constraints(path: Path) -> tuple[Constraint, ...]:
    """Return the constraints in a TOML file that holds nothing else."""
    if not path.is_file():
        raise SettingError(
            f"{path}: expected a TOML file of constraints, got none. Check the path."
        )
    tables = read_toml(path, "constraints")
    for name in tables:
        if name not in CONSTRAINT_TABLES:
            raise SettingError(
                f"{path}: unknown table or key {name}.{suggest(name, CONSTRAINT_TABLES)} "
                f"Head each constraint {_HEADINGS}."
            )
    if not (constraints := parse_constraints(tables, str(path))):
        raise SettingError(f"{path}: expected a table headed {_HEADINGS}, got none. Add one.")
    return constraints


def parse_constraints(document: Mapping[str, Any], where: str) -> tuple[Constraint, ...]:
    """Return the constraints in a loaded TOML document. Its other keys are left to the caller."""
    constraints = []
    for kind in (name for name in document if name in CONSTRAINT_TABLES):
        tables = document[kind]
        tables = tables if isinstance(tables, list) else [tables]
        for number, table in enumerate(tables, 1):
            if not isinstance(table, Mapping):
                raise SettingError(
                    f"{where}: expected {kind} as a heading, [[{kind}]]. Correct it."
                )
            try:
                constraints.append(_constraint(CONSTRAINT_TABLES[kind], table))
            except SettingError as error:
                raise SettingError(f"{where}, [[{kind}]] {number}: {error}") from None
    return tuple(constraints)


def _constraint(kind: type[Constraint], table: Mapping[str, Any]) -> Constraint:
    known = [each.name for each in fields(kind)]
    for key in table:
        if key not in known:
            raise SettingError(
                f"unknown key {key}.{suggest(key, known)} The keys are {', '.join(known)}."
            )
    for key in _EXAMPLES.keys() & set(known):
        if not (isinstance(table.get(key), str) and table[key].strip()):
            got = repr(table[key]) if key in table else "none"
            raise SettingError(
                f'expected a column of the attributes, as in {key} = "{_EXAMPLES[key]}", got {got}.'
            )
    if not isinstance(table.get("missing", ""), str | int | float):
        raise SettingError(f"expected a number or text for missing, got {table['missing']!r}.")
    bounds = {side: _undotted(table[side]) for side in ("min", "max") if side in table}
    return kind(**{**table, **bounds})


def _undotted(bound: Any) -> Any:
    """Join the keys that TOML splits at a dot, so that ``BRK.B = 0.02`` needs no quotes."""
    if not isinstance(bound, Mapping):
        return bound
    flat: dict[str, Any] = {}
    for key, value in bound.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{rest}": each for rest, each in _undotted(value).items()}
        else:
            flat[key] = value
    return flat
