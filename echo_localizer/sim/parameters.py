"""A scene's parameters, with the files that they name."""

from pathlib import Path

from echo_localizer.config import Config
from echo_localizer.files.signal import write_signals
from echo_localizer.sim.scene import Scene


def config_with_files(scene: Scene, folder: Path) -> Config:
    """A floor's signal_files are written into `folder`."""
    if not scene.neighbours:
        return scene.config()
    return scene.config(signal_files=write_signals(folder, scene.signals(), scene.sample_rate))
