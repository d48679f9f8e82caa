# What the back-end made of one frame. It is published after that frame's poses, if it has any.

uint8 STARTING=0                  # there has been no pose yet
uint8 TRACKING=1                  # the camera gave a pose
uint8 DEAD_RECKONING=2            # it gave none, and another sensor carries the last one on
uint8 LOST=3                      # there is no pose
uint8 REJECTED=4                  # the frame could not be used; the first warning says why

std_msgs/Header header            # the image's own stamp and frame
uint64 frame_index                # as in Features; a gap means that frames were dropped
uint8 state

bool localized                    # the frame has a pose in the map
bool metric                       # positions are in metres
bool gravity_aligned              # z is against gravity, rather than as the base stood at the start
bool has_wheels                   # another node's odometry was at hand for this frame
bool has_imu                      # IMU samples were used for this frame

uint32 inliers                    # points that agree with the pose
uint32 maps                       # started so far
uint32 corrections                # so far; at each, the pose may jump in the map
uint32 resets                     # so far; at each, the odometry starts again as well
float32 processing_seconds

string[] warnings                 # those that stand at this frame
