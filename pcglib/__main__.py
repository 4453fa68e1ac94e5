import sys

from pcglib.cli import main

sys.exit(main())
