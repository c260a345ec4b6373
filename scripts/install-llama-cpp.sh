#!/bin/sh
# Usage: scripts/install-llama-cpp.sh PYTHON
# Builds llama-cpp-python for the tests, without its image support and with most of it unoptimised.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
CMAKE_ARGS="-DLLAVA_BUILD=OFF -DCMAKE_PROJECT_INCLUDE=$here/llama-cpp-trim.cmake \
-DCMAKE_C_FLAGS_RELEASE=-DNDEBUG -DCMAKE_CXX_FLAGS_RELEASE=-DNDEBUG" \
CMAKE_BUILD_PARALLEL_LEVEL="$(getconf _NPROCESSORS_ONLN)" \
  "$1" -m pip install --quiet "llama-cpp-python[server]==0.3.38"
