#!/bin/bash
. /opt/workspace/install/setup.bash
exec "$@"
