"""How to install an optional extra. The package is not on PyPI, where its name could be anyone's."""

from pathlib import Path


def install_command(extra: str) -> str:
    root = Path(__file__).resolve().parents[2]
    if (root / "setup.cfg").is_file():
        return f'pip install -e "{root}[{extra}]"'
    return f'pip install ".[{extra}]" in your clone of pyomo_dro'
