"""Example data sets: bundled ones, and checksummed downloads of those that we may not pass on."""

import hashlib
import io
import os
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pandas as pd

from agreeglmm.core.checks import choice
from agreeglmm.core.errors import DataError

_PRINTED = "Figures transcribed from a printed table; cite the source."
_SIMULATED = "MIT, as part of agreeglmm."
_BUNDLED = {
    "cardiac": (
        "Cardiac function of 12 patients by impedance cardiography (IC) and radionuclide "
        "ventriculography (RV). Bowling et al. 1993, as printed in Yu 2012, table IX.",
        _PRINTED,
    ),
    "oximeter_error_sds": (
        "67 error SDs of pulse oximeters from nine published studies, as printed in "
        "Rankothgedara 2018, table 4.2.",
        _PRINTED,
    ),
    "digoxin_simulated": (
        "Simulated, not measured: drawn from the segmented model at the estimates that "
        "Rankothgedara and Choudhary published for two digoxin assays.",
        _SIMULATED,
    ),
    "cholesterol_simulated": (
        "Simulated, not measured: drawn from the heteroscedastic measurement-error model at the "
        "estimates published for two cholesterol assays.",
        _SIMULATED,
    ),
    "visits_simulated": (
        "Simulated, not measured: log cortisol of 40 patients by two assays at five visits.",
        _SIMULATED,
    ),
}


@dataclass(frozen=True)
class _Download:
    path: str  # below _HOST, at a fixed commit
    sha256: str
    source: str
    licence: str

    @property
    def file(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def url(self) -> str:
        return f"{_HOST}/{self.path}"


_HOST = "https://raw.githubusercontent.com"
_REPLICATE_BE = "cran/replicateBE/85c3d9102c3ff1bc07c5814b5f712466ffe2a978/inst/extdata"
_GPL = "GPL-3 or later, as part of the R package replicateBE."
_DOWNLOADS = {
    "fda_patch": _Download(
        f"{_REPLICATE_BE}/DS11.csv",
        "4e97780c5a5244e2a4408a4a86ba117d777bb3b1f24ac444002da1e74572acb7",
        "Cmax of an antihypertensive patch, 37 subjects, sequences TRRT and RTTR. Drug 17a of the "
        "FDA's bioequivalence study files; Hauschke, Steinijans and Pigeot 2007, table 9.6.",
        _GPL,
    ),
    "ema_1": _Download(
        f"{_REPLICATE_BE}/DS01.csv",
        "2576ac47c6208e65463ce0a3eba0a908f4cd834b741a973aee814a309308a57b",
        "Data set I of the EMA's pharmacokinetics questions and answers: a highly variable drug, "
        "77 subjects, sequences TRTR and RTRT, with dropouts.",
        _GPL,
    ),
    "ema_2": _Download(
        f"{_REPLICATE_BE}/DS02.csv",
        "1272ffa1bedaff94a068bad053dc1d54d43e586638c2c97371a10ad4ee1f72bd",
        "Data set II of the EMA's pharmacokinetics questions and answers: 24 subjects, sequences "
        "TRR, RTR and RRT.",
        _GPL,
    ),
    "oxygen": _Download(
        "gardiners/BA-plot-workshop/46681df6699c441b191bc5eb5128f97440c257b9/data/sealey.csv",
        "f6019b2677f0bb0785333334e7a3a470b5310b523e4b3092959a9178118e54ab",
        "Oxygen saturation (%) of 72 subjects by a saturation monitor (osm) and a pulse oximeter "
        "(pos). Bland and Altman 1986.",
        "CC BY 4.0, from gardiners/BA-plot-workshop; reshaped to a long table.",
    ),
}


def load(name: str) -> pd.DataFrame:
    """Load a data set as a long table, with `attrs["source"]` and `attrs["licence"]`.

    "cardiac", "oximeter_error_sds", "digoxin_simulated" and "cholesterol_simulated" come with the
    package. "fda_patch", "ema_1", "ema_2" and "oxygen" are downloaded once, checked and cached.
    The environment variable `AGREEGLMM_DATA` names a folder that holds them, or should.
    """
    choice(name, "The data set", [*_BUNDLED, *_DOWNLOADS])
    if name in _BUNDLED:
        with (files("agreeglmm.data") / "bundled" / f"{name}.csv").open(encoding="utf-8") as file:
            frame = pd.read_csv(file)
        source, licence = _BUNDLED[name]
    else:
        download = _DOWNLOADS[name]
        original = pd.read_csv(io.BytesIO(_fetch(download)), comment="#", encoding="latin-1")
        frame = _oxygen(original) if name == "oxygen" else _crossover(original)
        source, licence = f"{download.source} From {download.url}", download.licence
    frame.attrs.update(source=source, licence=licence)
    return frame


def _fetch(download: _Download) -> bytes:
    named = os.environ.get("AGREEGLMM_DATA")
    folder = Path(named).expanduser() if named else _cache()
    if named and os.path.isfile(folder / download.file):
        # The user's own file: Pooch would replace it if it differed, and needs to write beside it.
        return _checked(folder / download.file, download)

    import pooch

    try:
        path = pooch.retrieve(
            download.url,
            f"sha256:{download.sha256}",
            fname=download.file,
            path=folder,
            downloader=pooch.HTTPDownloader(timeout=20),
        )
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise DataError(
            f"Could not download {download.file} into {folder} ({reason}). Fetch {download.url} "
            f"by other means and save it as {folder / download.file}, or set the environment "
            "variable AGREEGLMM_DATA to a folder that holds it."
        ) from error
    return _checked(Path(path), download)


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("agreeglmm"))


def _checked(path: Path, download: _Download) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != download.sha256:
        raise DataError(
            f"{path} is not the published file: its SHA-256 checksum differs. Replace it with an "
            f"unchanged copy of {download.url}, or delete it so that it is downloaded again."
        )
    return content


def _crossover(original: pd.DataFrame) -> pd.DataFrame:
    frame = original.rename(columns={"treatment": "method", "PK": "y"})
    # Counted from the plan, so that a missed period does not renumber the later ones.
    plan = zip(frame["sequence"], frame["period"], frame["method"], strict=True)
    frame["replicate"] = [sequence[:period].count(method) for sequence, period, method in plan]
    return frame[["subject", "method", "replicate", "y", "period", "sequence"]].copy()


def _oxygen(original: pd.DataFrame) -> pd.DataFrame:
    names = {"Subject": "subject", "Saturation monitor": "osm", "Pulse oximeter": "pos"}
    frame = original.rename(columns=names).melt("subject", var_name="method", value_name="y")
    frame.insert(2, "replicate", 1)
    return frame.sort_values(["subject", "method"], ignore_index=True)
