"""Write the files that are generated from the code: python -m tools.generate

Run it after changing a setting, a flag or a public name. A test fails until you have.
"""

from pathlib import Path

from tools import keywords, reference

ROOT = Path(__file__).parents[1]
MARK = "<!-- python -m tools.generate writes the rest of this page. -->"
PAGES = {"settings": reference.settings, "commands": reference.commands, "api": reference.api}


def generated() -> dict[Path, str]:
    """Return what each generated file should hold."""
    files = {ROOT / "zipline_sparsetrack" / "_base" / "keywords.py": keywords.source()}
    for name, make in PAGES.items():
        page = ROOT / "docs" / "reference" / f"{name}.md"
        written = page.read_text(encoding="utf-8").partition(MARK)[0]
        files[page] = f"{written}{MARK}\n\n{make()}\n"
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
