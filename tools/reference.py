"""The generated parts of the manual's reference: the settings, the flags and the public names."""

import argparse
import inspect
from collections.abc import Iterable, Iterator, Sequence

from tools.keywords import accepted_type
from tools.public import GROUPS, PACKAGE, public
from zipline_sparsetrack.cli import build_parser
from zipline_sparsetrack.settings import SETTINGS

# Several commands have these groups of flags, so each is described once.
_SHARED_GROUPS = {
    "constraints and alpha": "[flags for constraints and alpha](#constraints-and-alpha)",
    "reading files": "[flags for reading files](#reading-files)",
    "settings": "[settings](settings.md)",
}
# These also share the flags of rebalance itself.
_ACCOUNT_COMMANDS = ("frontier", "init", "status", "taxes")

Flags = dict[str, str]  # a flag as it is written, and its help


def settings() -> str:
    """Return the table of the settings."""

    def row(name: str) -> tuple[str, ...]:
        default, kind = (
            SETTINGS[name].default,
            accepted_type(SETTINGS[name]).removesuffix(" | None"),
        )
        kind = "tickers" if "FilePath" in kind else "names" if "Iterable" in kind else kind
        kind = "word" if kind.startswith("Literal") else kind.partition(" |")[0]
        shown = "" if default in (None, ()) else f"`{default}`"
        return f"`{name}`", kind, shown, SETTINGS[name].description.replace("``", "`")

    return _table(("Setting", "Type", "Default", "Meaning"), map(row, SETTINGS))


def commands() -> str:
    """Return a section for each command, and one for each group of flags that they share."""
    (subparsers,) = (a for a in build_parser()._actions if isinstance(a.choices, dict))
    parsers = subparsers.choices
    of_rebalance = _flag_groups(parsers["rebalance"])  # It has every flag of the shared groups.
    summary = ((f"[`{name}`](#{name})", parser.description) for name, parser in parsers.items())
    parts = [_table(("Command", "Does"), summary)]
    for name, parser in parsers.items():
        parts += [f"## `{name}`", parser.description, *_command(name, parser, of_rebalance)]
    for title in [title for title in _SHARED_GROUPS if title != "settings"]:
        parts += [f"## {title.capitalize()}", _flag_table(of_rebalance[title])]
    return "\n\n".join(parts)


def api() -> str:
    """Return a table of the public names in each group, with their docstrings' first lines."""
    parts = []
    for title, names in GROUPS.items():
        rows = (
            (f"[`{name.rpartition('.')[2]}`](#{PACKAGE}.{name})", _summary(name), _module(name))
            for name in names
        )
        parts += [f"## {title}", _table(("Name", "Summary", "Submodule"), rows)]
    return "\n\n".join(parts)


def _summary(name: str) -> str:
    return (inspect.getdoc(public(name)) or "").partition("\n")[0].replace("``", "`")


def _module(name: str) -> str:
    return f"`{name.rpartition('.')[0]}`" if "." in name else ""


def _command(
    name: str, parser: argparse.ArgumentParser, of_rebalance: dict[str, Flags]
) -> list[str]:
    """Return the table of a command's own flags, and a list of the groups that it shares."""
    links = _SHARED_GROUPS
    if name in _ACCOUNT_COMMANDS:
        links = {"": "flags of [`rebalance`](#rebalance)"} | links
    groups = _flag_groups(parser)
    shared = {title: of_rebalance[title] for title in links if groups.get(title)}
    own = {
        flag: text
        for title, flags in groups.items()
        for flag, text in flags.items()
        if shared.get(title, {}).get(flag) != text
    }
    items = []
    for title, flags in shared.items():
        lacking = [
            f"`{f.split()[0].rstrip(',')}`" for f in flags if groups[title].get(f) != flags[f]
        ]
        exceptions = f", apart from {', '.join(lacking)}" if lacking else ""
        items.append(f"- the {links[title]}{exceptions}")
    if not items:
        return [_flag_table(own)]
    return [_flag_table(own), "It also takes:", "\n".join(items)]


def _flag_groups(parser: argparse.ArgumentParser) -> dict[str, Flags]:
    """Return a command's flags by the title of their shared group, or "" for its own."""
    groups: dict[str, Flags] = {"": {}}
    for group in parser._action_groups:
        title = group.title if group.title in _SHARED_GROUPS else ""
        groups.setdefault(title, {}).update(_flags(group._group_actions))
    return groups


def _flags(actions: Iterable[argparse.Action]) -> Iterator[tuple[str, str]]:
    for action in actions:
        if action.help == argparse.SUPPRESS or action.dest == "help":
            continue
        choices = "|".join(action.choices) if action.choices else None
        value = str(action.metavar or choices or action.dest.upper())
        value = "" if action.nargs == 0 else f"[{value} ...]" if action.nargs == "*" else value
        text = (action.help or "") % vars(action)
        required = " Required." * (action.required and bool(action.option_strings))
        if not (action.option_strings or action.required or value.startswith("[")):
            value = f"[{value}]"
        flag = f"{', '.join(action.option_strings)} {value}".strip()
        yield flag, f"{text[0].upper()}{text[1:]}.{required}"


def _flag_table(flags: Flags) -> str:
    return _table(("Argument", "Meaning"), ((f"`{flag}`", text) for flag, text in flags.items()))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows)]
    lines = [f"| {line} |" for line in lines]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])
