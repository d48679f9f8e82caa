rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 33333334
  files:
  - duration:
      nanoseconds: 33333334
    message_count: 4
    path: results.mcap
    starting_time:
      nanoseconds_since_epoch: 1000000000
  message_count: 4
  relative_file_paths:
  - results.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 2
    topic_metadata:
      name: /features
      offered_qos_profiles: ''
      serialization_format: cdr
      type: superpoint_ros/msg/Features
      type_description_hash: 
        RIHS01_56628a21f79446f052b876e80a1e213956721fdea08213547a7a24d253a753cb
  - message_count: 2
    topic_metadata:
      name: /matches
      offered_qos_profiles: ''
      serialization_format: cdr
      type: superpoint_ros/msg/Matches
      type_description_hash: 
        RIHS01_268bbdc76a87af26347ff545ada8dd7855fa38eb5daef4f932e975e77255361e
  version: 8
