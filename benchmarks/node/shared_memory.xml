<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS with shared memory that holds whole clouds. With its default, a busy reader loses many of them.
     ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST adds loopback to this. To reach other machines, add a UDPv4 transport. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_messages" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
