"""Installs the blocks' definitions for GNU Radio Companion."""

import argparse
import shutil
from pathlib import Path

from gnuradio.grc.core.Config import Config

parser = argparse.ArgumentParser(prog="python -m unclip.gnuradio", description=__doc__)
parser.add_argument(
    "folder", nargs="?", type=Path, default=Config.hier_block_lib_dir, help="default: %(default)s"
)
folder = parser.parse_args().folder
try:
    shutil.copytree(Path(__file__).with_name("grc"), folder, dirs_exist_ok=True)
except OSError as error:
    parser.exit(1, f"cannot install in {folder}: {error}\n")
print(f"Installed the unclip blocks in {folder}")
