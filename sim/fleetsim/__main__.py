import sys

from fleetsim.hosts.cli import main

sys.exit(main())
