"""The command line. Commands import PyMC only when they run, so that ``--help`` is instant."""

from stzoo.cli.commands import app
from stzoo.cli.terminal import plain_messages


def main() -> None:
    with plain_messages():
        app(prog_name="stzoo")
