"""Each topic that an rviz config shows is published, with the type its display takes."""

from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

from ros_rig import MEKF

from mekf_ros.cli.main import main
from mekf_ros.parameters.settings import PRESETS, load_settings

CONFIG = Path(__file__).resolve().parents[2] / "config"
TYPES = {  # from rviz_default_plugins' plugins_description.xml
    "rviz_default_plugins/Grid": None,
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
    "rviz_default_plugins/Pose": "geometry_msgs/msg/PoseStamped",
    "rviz_default_plugins/PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


@pytest.mark.parametrize("preset", PRESETS)
def test_topics_and_frame(rig, tmp_path, preset):
    rig.start(mode=PRESETS[preset])
    if preset != "robot":
        pytest.importorskip("ppigrf")
        assert main(["simulate", preset, "--duration", "30", "--out", str(tmp_path / "bag")]) == 0
        rig.run(*MEKF, "play", tmp_path / "bag", "--ros-args", "-r", f"__ns:={rig.namespace}")
    view = yaml.safe_load((CONFIG / f"{preset}.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == load_settings(preset).fixed_frame
    shown = {
        display["Topic"]["Value"]: TYPES[display["Class"]]
        for display in view["Displays"]
        if TYPES[display["Class"]]
    }
    assert ("truth/pose" in shown) == (preset != "robot")
    rig.wait_for(lambda: all(map(rig.node.get_publishers_info_by_topic, shown)))
    for topic, kind in shown.items():
        assert [each.topic_type for each in rig.node.get_publishers_info_by_topic(topic)] == [kind]
