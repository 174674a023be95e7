# SPDX-License-Identifier: GPL-2.0-only
# The one entry point. docs/testing.md describes the targets.

JOBS ?= $(shell nproc)
KERNELS ?= 6.1 6.12
export JOBS

.PHONY: build module sparse clean
build: build/host/build.ninja
	ninja -C build/host -j$(JOBS) $(TARGETS)

build/host/build.ninja:
	cmake -S . -B build/host -G Ninja

build/sanitize/build.ninja:
	cmake -S . -B build/sanitize -G Ninja -DQUFS_SANITIZE=ON

module: $(KERNELS:%=module-%)

module-%:
	@kernel=$$(scripts/prepare-kernel $*) && \
	scripts/build-module $* "$$kernel/headers" W=1 KCFLAGS=-Werror $(KBUILD_FLAGS)

sparse:
	@$(MAKE) --no-print-directory module KBUILD_FLAGS="C=2 CF=-Wsparse-error"

clean:
	rm -rf build
