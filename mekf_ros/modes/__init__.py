"""Robot, spacecraft and alignment: which sensors each uses, how it starts and recovers."""
