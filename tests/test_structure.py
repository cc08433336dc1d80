"""What docs/architecture.md says of the tree is true."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "zipline_sparsetrack"
MAP = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(kind):
    return [
        (name, n) for name, tree in TREES.items() for n in ast.walk(tree) if isinstance(n, kind)
    ]


def test_the_map_has_every_folder_and_top_module_and_nothing_else():
    parts = {name.removesuffix("__init__.py") for name in TREES if name.endswith("/__init__.py")}
    parts |= {name for name in TREES if "/" not in name} - {"__init__.py"}
    named = set(re.findall(r"`([\w/]+(?:/|\.py))`", MAP))
    assert parts - named == set()
    assert {name for name in named if not (PACKAGE / name).exists()} == set()


def test_the_map_names_every_user_of_another_librarys_private_attributes():
    # What a module reaches through self is its own, on other instances too.
    own = {
        (name, node.attr)
        for name, node in nodes(ast.Attribute)
        if isinstance(node.value, ast.Name) and node.value.id in ("self", "cls", "os")
    }
    own |= {(name, node.name) for name, node in nodes(ast.FunctionDef)}
    private = re.compile(r"_(?!_|sparsetrack|replace$|asdict$)")
    used = {(name, node.attr) for name, node in nodes(ast.Attribute) if private.match(node.attr)}
    users = {name for name, _ in used - own}
    section = MAP.partition("## Zipline's private parts")[2]
    assert users
    assert {name for name in users if f"`{name}`" not in section} == set()
