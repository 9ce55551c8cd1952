<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS repeats a missed announcement after 3 s. Tests cannot wait that long. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="quick" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>250000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
