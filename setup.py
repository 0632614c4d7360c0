"""Serves both colcon and pip. The package's name, version and maintainer are those of package.xml."""

from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

manifest = ElementTree.parse("package.xml")
name = manifest.findtext("name")

setup(
    name=name,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    license=manifest.findtext("license"),
    packages=find_packages(include=[name, f"{name}.*"]),
    package_data={"": ["*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{name}"]),
        (f"share/{name}", ["package.xml"]),
        (f"share/{name}/hook", ["resource/command_path.dsv"]),
        (f"share/{name}/launch", glob("launch/*.launch.py")),
        (f"share/{name}/config", glob("config/*")),
    ],
    python_requires=">=3.10",
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML",
        # The nodes do without the rest.
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib",
        "rosbags>=0.11.9",
        "soundfile",
        "soundfile<0.14; python_version < '3.11'",  # later ones fail on Humble's numpy
        "tqdm",
    ],
    extras_require={
        "sim": ["pyroomacoustics>=0.10"],
        "device": ["sounddevice"],
        "speaker": ["sounddevice"],
        "test": ["pytest", "pytest-xdist", "hypothesis"],
        "lint": ["ruff", "mypy", "types-PyYAML", "import-linter"],
    },
    entry_points={
        "console_scripts": [
            "echo-localizer = echo_localizer.cli.main:main",
            "localizer_node = echo_localizer.ros.main:localizer_node",
            "microphone_node = echo_localizer.ros.main:microphone_node",
            "replay_tf_node = echo_localizer.ros.main:replay_tf_node",
            "speaker_node = echo_localizer.ros.main:speaker_node",
            "simulator_node = echo_localizer.ros.main:simulator_node",
        ]
    },
)
