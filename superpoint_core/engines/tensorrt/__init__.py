"""Building, caching and running TensorRT engines, on TensorRT 10.3 to 11."""
