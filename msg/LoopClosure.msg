# The back-end has recognised a place: a constraint between two frames, for a pose graph of your own.

std_msgs/Header header                  # the later image's stamp, and the frame of the base
builtin_interfaces/Time earlier_stamp   # in a loaded map, this may be from the run that made it

# The base at the later stamp, in the base at the earlier one. The covariance is of the position and
# then the rotation, along the earlier base's axes.
geometry_msgs/PoseWithCovariance pose
