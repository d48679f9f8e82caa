"""Whether a key that nothing read may describe the lens, so that ignoring it would be wrong."""

import re

from superpoint_core.arrays import Array

# These mark a key wherever they stand in it.
_LENS_WORDS = re.compile(
    r"distort|radial|tangent|fisheye|skew|prism|mirror(param|coef)|binning|^[xy]offset$"
    r"|dist(coef|param|vec|mat)"
)
# These are short, and mean other things in longer names such as `baseline_dist_thr`.
_WHOLE_NAME = re.compile(
    r"(camera|cam|left|right|lens|rgb|colou?r|\d)*"
    r"(dist|coef+(icient)?s?|[kps]\d|xi|d|kc|tau[xy]|lens(param(eter)?s?)?)+(left|right|[lr]|\d)*"
)
# Settings and statistics of the tools that write these files.
_SETTING = re.compile(
    r"distance|undist|error|deviation|sigma|time|thr(esh|$)|^distorted$|mask|weight|topic|path|file"
    r"|^(min|max|corner|zero|fix|assume|calib(rate)?cam|calibrate|estimate|optimi|refine|std)"
)
_OTHER_SUBJECT = re.compile(
    r"^(imu|gyro|acc|gps|gnss|lidar|laser|wheel|odom|viewer|orbextractor|sgbm|stereo(sg)?bm)"
    r"|mapping|tracking|tracker|feature|loop|keyframe|relocal|initiali|optimi[sz]|solver|viewer"
    r"|publish|marker|matcher|control|planner|training"
)
_OTHER_LIST = re.compile(
    r"pose|transform|extrinsic|quat|orientation|rotation|position|colou?r|bias|gravity|noise|cov"
    r"|bound|range|rect|roi|crop|scale|level|^q$|^t(to|from|[a-z]{2}$|base|body|cam|imu|lidar)"
)
_COEFFICIENT_COUNTS = (4, 5, 8, 12, 14)


def is_another_subject(name: str) -> bool:
    """For the name of a section, in lower case and without punctuation."""
    return bool(_OTHER_SUBJECT.search(name)) and not _LENS_WORDS.search(name)


def may_be_lens_data(name: str, numbers: Array, has_distortion: bool) -> bool:
    if not numbers.any() or _SETTING.search(name) or is_another_subject(name):
        return False
    if _LENS_WORDS.search(name) or _WHOLE_NAME.fullmatch(name[:100]):
        return True
    # Under any name, where the camera would otherwise have none.
    like_coefficients = len(numbers) in _COEFFICIENT_COUNTS and (numbers % 1).any()
    return bool(like_coefficients and not has_distortion and not _OTHER_LIST.search(name))
