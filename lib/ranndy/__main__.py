import sys

from ranndy.cli import main

sys.exit(main())
