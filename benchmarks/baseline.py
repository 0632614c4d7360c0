"""The source tree that speed is measured against."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.timing import CHECKOUT
from echo_localizer.errors import InputError


@contextmanager
def source_tree(baseline: str, repository: Path = CHECKOUT) -> Iterator[Path]:
    """A folder that holds the package serves as it is. A git revision is exported to a temporary one."""
    if Path(baseline, "echo_localizer/localizer.py").is_file():
        yield Path(baseline)
        return
    archive = subprocess.run(["git", "archive", "--", baseline, "echo_localizer"], cwd=repository, capture_output=True)
    if archive.returncode:
        raise InputError(
            f"the baseline {baseline} is not in this copy's git history: "
            "use a full clone, or give --baseline another revision or a folder that holds echo_localizer/"
        )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)
