"""The SuperPoint front-end as a ROS 2 node. Its topics, parameters and messages are the API."""

from pkgutil import extend_path

# In a checkout this folder hides the installed one, which holds the generated `msg` package.
__path__ = extend_path(__path__, __name__)
