"""Bags, CSV, PSINS and BROAD files, all read into `Samples`; and bags written from them."""

from mekf_ros.recordings.bags.bag import bag_messages
from mekf_ros.recordings.bags.writer import write_bag
from mekf_ros.recordings.formats import open_recording
from mekf_ros.recordings.recording import Recording

__all__ = ["Recording", "bag_messages", "open_recording", "write_bag"]
