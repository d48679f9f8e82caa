import sys

from superpoint_core.cli.main import main

sys.exit(main())
