# SPDX-License-Identifier: GPL-2.0-only
# The one entry point. docs/testing.md describes the targets and variables.

JOBS ?= $(shell nproc)
KERNELS ?= 6.1 6.12
KERNEL ?= $(firstword $(KERNELS))
CUTS ?= 50
PREFIX ?= /usr/local
KDIR ?= /lib/modules/$(shell uname -r)/build
export JOBS

MAKEFLAGS += --no-print-directory
# Each step uses every core by itself.
.NOTPARALLEL:
.PHONY: FORCE build product sanitize-tests host-tests guest-tests module sparse install clean \
	check lint check-host check-sanitize check-vm check-long check-debug check-harness \
	check-power demo shell bench

# $(call ninja,TREE,TARGETS)
ninja = ninja -C build/$(1) -j$(JOBS) $(2)
# $(call run_tests,PLACES)
run_tests = scripts/run-tests $(1) && scripts/summarize $(1)

# Building

build: build/host/build.ninja
	$(call ninja,host,$(TARGETS))

product: | packages-build
	@test -e build/host/build.ninja || cmake -S . -B build/host -G Ninja -DQUFS_TESTS=OFF
	$(call ninja,host,product)

build/host/build.ninja: FORCE | packages-build packages-test
	@test -e $@ && grep -qs '^QUFS_TESTS:BOOL=ON' $(@D)/CMakeCache.txt || \
		cmake -S . -B $(@D) -G Ninja -DQUFS_TESTS=ON

build/sanitize/build.ninja: | packages-build packages-test
	cmake -S . -B $(@D) -G Ninja -DQUFS_SANITIZE=ON

sanitize-tests: build/sanitize/build.ninja
	$(call ninja,sanitize,$(if $(SUITE),unit_$(SUITE),unit_tests))

host-tests: build/host/build.ninja
	$(call ninja,host,$(if $(SUITE),unit_$(SUITE),unit_tests))

guest-tests: build/host/build.ninja | packages-vm
	$(call ninja,host,$(if $(BIND),,product test_policies) $(if $(SUITE),vm_$(SUITE),vm_tests))

module: $(KERNELS:%=module-%)

module-%: FORCE | packages-build packages-vm
	@$(if $(filter debug,$*),scripts/install-packages debug)
	@kernel=$$(scripts/prepare-kernel $*) && \
	scripts/build-module $* "$$kernel/headers" W=1 KCFLAGS=-Werror $(KBUILD_FLAGS)

sparse: | packages-lint
	@$(MAKE) module KBUILD_FLAGS="C=2 CF=-Wsparse-error"

packages-%: FORCE
	@scripts/install-packages $*

install: product
	scripts/build-module install "$(KDIR)"
	scripts/install "$(DESTDIR)" "$(PREFIX)"

clean:
	rm -rf build

# Testing

check: build sanitize-tests module | packages-lint
	@scripts/lint
	@scripts/run-tests host sanitize $(KERNELS)
	@scripts/power-cuts $(KERNEL) 2
	@scripts/summarize lint host sanitize $(KERNELS) power

lint: build/host/build.ninja | packages-lint
	@scripts/lint $(LINT) && scripts/summarize lint

check-host: host-tests
	@$(call run_tests,host)

check-sanitize: sanitize-tests
	@$(call run_tests,sanitize)

check-vm: guest-tests $(if $(BIND),,module)
	@$(call run_tests,$(KERNELS))

check-long: build module
	@export TEST='[long]' && $(call run_tests,host $(KERNELS))

check-debug: guest-tests module-debug
	@$(call run_tests,debug)

check-power: build/host/build.ninja module-$(KERNEL)
	$(call ninja,host,product vm_power)
	@scripts/power-cuts $(KERNEL) $(CUTS) && scripts/summarize power

check-harness: build/host/build.ninja | packages-vm
	$(call ninja,host,vm_harness)
	@tests/vm/harness/prove $(KERNEL)

# Trying it out

demo: product module-$(KERNEL)
	@scripts/vm --kernel $(KERNEL) scripts/demo.sh

shell: product module-$(KERNEL)
	@scripts/vm --kernel $(KERNEL) --load --interactive scripts/guest/shell

bench: build/host/build.ninja module | packages-bench
	$(call ninja,host,product qufs-bench)
	@KERNELS="$(KERNELS)" scripts/bench.sh $(BENCH)
