import sys

from pfbattery.cli import main

sys.exit(main())
