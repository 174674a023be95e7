# SPDX-License-Identifier: GPL-2.0-only
# The one entry point. docs/testing.md describes the targets.

JOBS ?= $(shell nproc)

.PHONY: build clean
build: build/host/build.ninja
	ninja -C build/host -j$(JOBS) $(TARGETS)

build/host/build.ninja:
	cmake -S . -B build/host -G Ninja

build/sanitize/build.ninja:
	cmake -S . -B build/sanitize -G Ninja -DQUFS_SANITIZE=ON

clean:
	rm -rf build
