import sys

from agreeglmm.cli import main

sys.exit(main())
