# The N keypoints of one image, best first. An array that does not apply is empty.
# Positions are x0, y0, x1, y1, ... in the image's pixels; (0, 0) is the first pixel's centre.
#
# The two 64-bit arrays stand where they need no padding. Anywhere else, ROS appends stray bytes
# to a message in which they are empty, and strict bag readers refuse it.

std_msgs/Header header            # the image's own stamp and frame
uint64 frame_index                # counts processed frames from 0
uint32 width
uint32 height
float32 baseline                  # metres, real for stereo and virtual for RGB-D; else 0
float64[] intrinsics              # if calibrated: fx, fy, cx, cy of the undistorted keypoints
uint32 descriptor_size            # D

int64[] track_ids                 # N; never reused while the node runs
uint32[] track_ages               # N; earlier frames in which the track was seen

float32[] keypoints               # 2N
float32[] undistorted_keypoints   # 2N if calibrated; NaN where the lens model has no pinhole ray
float32[] scores                  # N, in 0..1; all 0 if the network did not run (detect: auto)
uint8[] octaves                   # N; level k is smaller by scale_factor^k
float32 scale_factor

string weights_id                 # NAME-DIGITS; descriptors match only if the first six digits do
float32[] descriptors             # N x D, each of unit length
uint8[] binary_descriptors        # N x 32, compared by Hamming distance

float32[] depth                   # N, metres along the optical axis; -1 where unknown
float32[] right_x                 # N, undistorted x - fx * baseline / depth; -1 where unknown
float32[] right_keypoints         # 2N for stereo, in the right image's pixels; -1 where unknown
