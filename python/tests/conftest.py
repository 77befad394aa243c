import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def command():
    """Runs the `unclip` command that UNCLIP names, and returns its standard output."""
    path = os.environ.get("UNCLIP", ROOT / "target/debug/unclip")
    return lambda *arguments: subprocess.check_output([path, "--quiet", *map(str, arguments)])


@pytest.fixture
def records(command):
    """The records that the command gives for a capture, with their payloads as bytes."""

    def run(*arguments):
        lines = map(json.loads, command("rx", *arguments, "--frames", "-").splitlines())
        return [{**line, "payload": bytes.fromhex(line["payload"])} for line in lines]

    return run
