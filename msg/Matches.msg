# The M matches between an image and the one processed before it.
# On the first frame and after a break there are none, and "previous" names the frame itself.

std_msgs/Header header            # the image's own stamp and frame
builtin_interfaces/Time previous_stamp
uint64 frame_index
uint64 previous_frame_index

uint32[] previous_indices         # M, into the previous Features
uint32[] indices                  # M, into this frame's Features
float32[] distances               # M; Euclidean, or bits if the node matches binary descriptors
float32[] previous_keypoints      # 2M, as x0, y0, x1, y1, ...
float32[] keypoints               # 2M

bool verified                     # the matches fit one camera motion
uint32 candidates                 # how many there were before verification
