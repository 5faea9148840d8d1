"""``python -m tests.released [COMMIT ...] [pytest's options]``. The default is every release."""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
# The tests, their settings, and what they read. The package itself must be today's.
TAKEN = ("tests", "pyproject.toml", "README.md", "docs", "plugins/example")
PIN = "tests/public_api.txt"


def export(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "archive", commit, *TAKEN], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git cannot export {commit}. In a shallow clone, run 'git fetch --unshallow'.")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    shutil.copy(HERE / "public_only.py", folder)
    shutil.copy(HERE / "exceptions.toml", folder)


def passes(commit: str, options: list[str]) -> bool:
    with tempfile.TemporaryDirectory(prefix=f"optframe-{commit}-") as name:
        folder = Path(name)
        export(commit, folder)
        then, now = (set((root / PIN).read_text().splitlines()) for root in (folder, ROOT))
        for line in sorted(then - now):
            print(f"{PIN} has lost the line: {line}")
        pytest = [sys.executable, "-m", "pytest", "-p", "public_only", f"--release={commit}"]
        return subprocess.run([*pytest, *options], cwd=folder).returncode == 0 and then <= now


def main(arguments: list[str]) -> int:
    releases = tomllib.loads((HERE / "exceptions.toml").read_text())["releases"]
    options = [word for word in arguments if word not in releases]
    failed = []
    for commit in [word for word in arguments if word in releases] or releases:
        print(f"The tests of {commit}", flush=True)
        if not passes(commit, options):
            failed.append(commit)
    if failed:
        print(f"Today's code breaks a promise of {' and '.join(failed)}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
