"""Builds pendulum.fmu with the C compiler `cc`: beside fmu.toml, or at the path that is given."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy

HERE = Path(__file__).parent


def build(target, source=HERE / "pendulum.c", flags=()):
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(target, "w") as fmu:
        library = Path(folder, f"pendulum{fmpy.sharedLibraryExtension}")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library, "-lm", *flags], check=True)
        fmu.write(HERE / "modelDescription.xml", "modelDescription.xml")
        fmu.write(library, f"binaries/{fmpy.platform}/{library.name}")
    return target


if __name__ == "__main__":
    print("Wrote", build(sys.argv[1] if sys.argv[1:] else HERE.parent / "pendulum.fmu"))
