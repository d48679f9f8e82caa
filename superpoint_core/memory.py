"""This process's resident memory."""

import resource
from pathlib import Path


def memory_mb(peak: bool = False) -> float:
    status = Path("/proc/self/status")
    if not status.exists():  # macOS gives only the peak, in bytes
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        int(status.read_text().partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) * 1024 / 1e6
    )
