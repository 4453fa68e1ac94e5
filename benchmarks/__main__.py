"""Run every benchmark, or those named: python -m benchmarks [NAME ...]"""

import sys
from importlib import import_module
from pathlib import Path

from pcglib.datasets import Corpus

known = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"no benchmark is named {min(unknown)}; there are {', '.join(known)}")
corpus = Corpus()
for name in sys.argv[1:] or known:
    print(f"\n== {name}, on {'SIMULATED' if corpus.simulated else 'real'} recordings ==", flush=True)
    import_module(f"benchmarks.{name}").main(corpus)
