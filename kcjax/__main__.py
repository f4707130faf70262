import sys

from kcjax.cli.main import main

sys.exit(main())
