"""Builds the wheel, installs it in a clean venv outside the checkout, and rehearses a test."""

import json
import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
INSTALLED_AS = {
    "labctl": "labctl",
    "drivers": "labctl/drivers",
    "simulators": "labctl/simulators",
    "protocols": "labctl/protocols",
}


def check_contents(wheel: Path) -> None:
    """Setuptools drops a package that pyproject.toml does not list, without a word."""
    expected = {
        f"{home}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, home in INSTALLED_AS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        if missing := expected - set(archive.namelist()):
            sys.exit(f"The wheel lacks: {', '.join(sorted(missing))}")


def main(folder: Path) -> None:
    build = [sys.executable, "-m", "build", "--outdir", str(folder), str(ROOT)]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    [wheel] = folder.glob("*.whl")
    check_contents(wheel)

    venv.create(folder / "venv", with_pip=True)
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([scripts / "python", "-m", "pip", "install", "--quiet", wheel], check=True)
    rehearsal = [scripts / "labctl", "run", "torsion-creep", "--sim", "--json"]
    rehearsal += ["--set", "consolidation_time=1 h", "--set", "hold=2 day"]
    private = os.environ | {"LABCTL_STATE": str(folder)}
    output = subprocess.check_output(rehearsal, cwd=folder, env=private)
    result = json.loads(output)
    fitted, truth = result["parameters"]["n"]["value"], result["truth"]["n"]["value"]
    if abs(fitted / truth - 1) > 0.02:
        sys.exit(f"The installed wheel fitted n = {fitted}, and the truth is {truth}")
    print(f"The installed wheel rehearsed a test, and fitted n = {fitted:.3f} for {truth}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="labctl-wheel-") as scratch:
        main(Path(scratch))
