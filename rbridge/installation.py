"""Finding R, and saying exactly what to install when something is missing."""

import os
import shutil
import subprocess
from pathlib import Path

from rbridge.script import literal


def rscript() -> str:
    """The Rscript of R_HOME, which is the R that rpy2 loads; else the one on the PATH."""
    home = os.environ.get("R_HOME")
    found = shutil.which("Rscript", path=Path(home, "bin")) if home else None
    found = found or shutil.which("Rscript")
    if not found:
        raise ImportError(
            "The cross-check needs R, which was not found. Install it from "
            "https://cran.r-project.org (on Debian or Ubuntu: apt install r-base-dev), and put "
            "Rscript on the PATH or set R_HOME."
        )
    return found


def r_version(program: str) -> str:
    ask = [program, "--vanilla", "-e", "cat('', format(getRversion()))"]
    done = subprocess.run(ask, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode or not done.stdout.split():
        raise ImportError(f"{program} does not run, so reinstall R. {done.stderr[-500:].strip()}")
    return done.stdout.split()[-1]


def rpy2_for(version: str) -> str:
    """The requirement that suits an R. Recent rpy2 calls R_getVar, which came with R 4.5."""
    old = [int(part) for part in version.split(".")] < [4, 5]
    return "rpy2==3.5.17" if old else "rpy2>=3.6"


def no_rpy2(program: str) -> str:
    version = r_version(program)
    return (
        f"The cross-check needs rpy2, the extra agreeglmm[r]. For your R {version}, run: "
        f'pip install "{rpy2_for(version)}" (on Debian or Ubuntu, first apt install r-base-dev '
        "libtirpc-dev). Or do without it: crosscheck(fit, via='rscript')."
    )


def wrong_rpy2(program: str, error: Exception) -> str:
    # From 3.6 rpy2 is three packages, whose files would mix with those of an older release.
    version = r_version(program)
    return (
        f"The installed rpy2 cannot load R {version} ({' '.join(str(error).split())[:200]}). For "
        "this R, run: pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects, and then: "
        f'pip install --no-cache-dir "{rpy2_for(version)}".'
    )


def no_packages(names: list[str]) -> str:
    jags = " rjags also needs the program JAGS 4." if "rjags" in names else ""
    return (
        f"This cross-check needs {', '.join(names)}, which R cannot load. In R, run "
        f"install.packages({literal(names)}). On Debian or Ubuntu: apt install "
        f"{' '.join(f'r-cran-{name.lower()}' for name in names)}.{jags}"
    )
