"""Each topic that an rviz config shows is published, with the type its display takes."""

from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")

from ros_rig import MEKF

from mekf_ros.cli.main import main
from mekf_ros.parameters.settings import load_settings

CONFIG = Path(__file__).resolve().parents[2] / "config"
TYPES = {  # from rviz_default_plugins' plugins_description.xml
    "rviz_default_plugins/Grid": None,
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
    "rviz_default_plugins/Pose": "geometry_msgs/msg/PoseStamped",
    "rviz_default_plugins/PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIG.glob("*.rviz")))
def test_topics_frame_and_window(rig, tmp_path, name):
    rig.start()
    assert main(["simulate", name, "--duration", "1", "--out", str(tmp_path / "bag")]) == 0
    namespace = ("--ros-args", "-r", f"__ns:={rig.namespace}")
    rig.run(*MEKF, "play", tmp_path / "bag", "--delay", 60, *namespace)
    config = yaml.safe_load((CONFIG / f"{name}.rviz").read_text())
    assert config["Window Geometry"]["Width"] >= 1000 and config["Window Geometry"]["Height"] >= 700
    view = config["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == load_settings(name).fixed_frame
    displays = {each["Topic"]["Value"]: each for each in view["Displays"] if TYPES[each["Class"]]}
    assert displays["imu/pose_body"]["Covariance"]["Orientation"]["Frame"] == "Local"
    assert "truth/pose" in displays
    rig.wait_for(lambda: all(map(rig.node.get_publishers_info_by_topic, displays)))
    for topic, display in displays.items():
        publishers = rig.node.get_publishers_info_by_topic(topic)
        assert [each.topic_type for each in publishers] == [TYPES[display["Class"]]]
