"""The one test of an aid: does it change as the IMU says that it should?"""
