"""`python -m bayesdeg`."""

import sys

from bayesdeg.cli.main import main

sys.exit(main())
