"""Reads a tutorial's commands. As a program, it runs command lines in one process."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def commands(name):
    page = (ROOT / f"docs/{name}.md").read_text("utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    return re.sub(r"\\\n *", "", script).splitlines()


def main(lines):
    from harness.cli import app  # one import of torch serves them all

    for line in lines:
        program, *arguments = shlex.split(line)
        if program == "daqubench":
            assert not app(arguments, standalone_mode=False), line
        else:
            subprocess.run(
                [sys.executable if program == "python" else program, *arguments], check=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])
