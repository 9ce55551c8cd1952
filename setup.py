"""Packaging for both colcon and pip. Name, version and maintainer come from package.xml."""

from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

MANIFEST = ElementTree.parse("package.xml").getroot()
NAME = MANIFEST.findtext("name")

# On a robot these come from ROS. The wheels are for machines without it.
ROS_WHEELS = [
    "rclpy",
    "rmw-fastrtps-cpp",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
    "visualization-msgs",
]
KILTED = [f"ros-{wheel}" for wheel in ROS_WHEELS]
JAZZY = [f"ros-jazzy-{wheel}" for wheel in ROS_WHEELS]
# Optional: sgp4 is for a TLE, pyulog for PX4 logs, and rosbags for replaying a ROS 1 bag's other
# topics. It also brings the decompressors of bags.
TOOLS = ["matplotlib", "pyulog", "rosbags>=0.11.9", "sgp4", "tqdm"]
FAST = ["numba"]
TEST = ["hypothesis", "pytest"]
ORACLES = ["ahrs", "astropy", "imufusion", "pandas", "ppigrf", "vqf"]  # to compare with

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={f"{NAME}.environment": ["*.txt"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", sorted(glob("config/*.yaml") + glob("config/*.rviz"))),
        (f"share/{NAME}/launch", sorted(glob("launch/*.launch.py"))),
        (f"lib/{NAME}", ["scripts/mekf", "scripts/mekf_node"]),
    ],
    entry_points={
        "console_scripts": [
            "mekf = mekf_ros.cli.main:main",
            "mekf_node = mekf_ros.ros.main:main",
        ]
    },
    python_requires=">=3.10",
    install_requires=["numpy>=1.21", "PyYAML", "scipy>=1.8", "transforms3d"],
    extras_require={
        "tools": TOOLS,
        "fast": FAST,
        "kilted": KILTED,
        "jazzy": JAZZY,
        "all": TOOLS + FAST + KILTED,
        "test": TEST,
        "dev": [*TEST, *ORACLES, "mypy", "pytest-xdist", "ruff", "types-PyYAML", "wheel"],
    },
    zip_safe=False,
)
