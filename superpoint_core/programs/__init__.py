"""What the command line and the ROS programs share: flags, parameters and error handling."""
