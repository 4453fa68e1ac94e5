"""Run the benchmarks: python -m benchmarks [NAME ...] [--beside COMMIT]"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from pcglib.datasets import Corpus

ROOT = Path(__file__).parents[1]


def unpack(commit: str, folder: Path) -> None:
    """Put a commit's library and notebooks into a folder with today's benchmarks, and compile it as set-up does."""
    subprocess.run(["git", "archive", "-o", folder / "commit.tar", commit], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "commit.tar", folder)
    for name in ("benchmarks", "tests"):
        shutil.copytree(ROOT / name, folder / name, dirs_exist_ok=True)
    warm = (
        "import pcglib.simulate as s, pcglib as p; r = s.heart(2, fs=1000).recording; p.emd(r); p.segment(r)"
    )
    for step in (["-m", "compileall", "-q", "pcglib"], ["-c", warm]):
        subprocess.run([sys.executable, *step], cwd=folder, check=True)


known = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"among {', '.join(known)}; by default all but full")
parser.add_argument("--beside", metavar="COMMIT", help="after each benchmark, run it on this commit too")
options = parser.parse_args()
if unknown := set(options.names) - set(known):
    parser.error(f"no benchmark is named {min(unknown)}; there are {', '.join(known)}")
corpus = Corpus()
with tempfile.TemporaryDirectory() as other:
    if options.beside:
        unpack(options.beside, Path(other))
    for name in options.names or [name for name in known if name != "full"]:
        print(f"\n== {name}, on {'SIMULATED' if corpus.simulated else 'real'} recordings ==", flush=True)
        import_module(f"benchmarks.{name}").main(corpus)
        if options.beside:
            print(f"\nThe same on {options.beside}:", flush=True)
            data = {"PCGLIB_DATA": str(corpus.folder.resolve())} if corpus.folder else {}
            environment = os.environ | data | {"PYTHONPATH": other}
            subprocess.run([sys.executable, "-m", "benchmarks", name], cwd=other, env=environment, check=True)
