"""The models that ship with the package."""

from pathlib import Path


def example_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.qbd")


def example_names() -> list[str]:
    return sorted(path.stem for path in Path(__file__).parent.glob("*.qbd"))
