"""What docs/architecture.md says of the tree is true."""

import ast
import re
from pathlib import Path

import pytest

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


@pytest.mark.slow
def test_private_attributes_of_other_libraries_are_used_only_in_compat():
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
    assert {Path(name).parent.as_posix() for name in users} == {"plugin/_compat"}


def reads_a_message(function):
    """Tell whether a function searches or compares a ``.message``, or a name made from one."""

    def has_message(node, names):
        return any(
            getattr(part, "attr", None) == "message" or getattr(part, "id", None) in names
            for part in ast.walk(node)
        )

    assignments = (node for node in ast.walk(function) if isinstance(node, ast.Assign))
    names = {ast.unparse(a.targets[0]) for a in assignments if has_message(a.value, ())}
    searching = re.compile(r"re\.\w+|.*\.(startswith|endswith|r?split|r?partition|find|replace)")
    return any(
        has_message(node, names)
        for node in ast.walk(function)
        if isinstance(node, ast.Compare)
        or (isinstance(node, ast.Call) and searching.fullmatch(ast.unparse(node.func)))
    )


@pytest.mark.parametrize(
    ("code", "reads"),
    [
        ("stop = symbol in finding.message", True),
        ("text = ' '.join(f.message for f in findings); names = re.split(', ', text)", True),
        ("print(*(f.message for f in findings if f.level == 'stop'))", False),
    ],
)
def test_reading_a_message_is_recognised(code, reads):
    assert reads_a_message(ast.parse(code)) == reads


@pytest.mark.slow
def test_no_code_reads_a_message():
    assert [(name, f.name) for name, f in nodes(ast.FunctionDef) if reads_a_message(f)] == []


def test_each_folder_of_tests_mirrors_one_of_the_package():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {folder for folder in folders if not (PACKAGE / folder).is_dir()} == {Path("released")}
