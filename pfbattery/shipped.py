"""The example cases."""

from pathlib import Path
from typing import overload

from pfbattery.errors import InputError, quoted, suggest

FOLDER = Path(__file__).parent / "examples"


@overload
def example() -> dict[str, str]: ...
@overload
def example(name: str) -> Path: ...
def example(name: str | None = None) -> Path | dict[str, str]:
    """The file of a shipped case; or, with no name, every name with its one-line description."""
    files = {file.stem: file for file in sorted(FOLDER.glob("*.toml"), key=lambda file: file.stem)}
    if name is None:
        return {stem: file.read_text("utf-8").partition("\n")[0].removeprefix("# ") for stem, file in files.items()}
    if name not in files:
        raise InputError(f"no example is called {quoted(name)}. {suggest(name, files)}")
    return files[name]
