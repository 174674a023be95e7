# SPDX-License-Identifier: GPL-2.0-only
# The one entry point. docs/testing.md describes the targets and variables.

JOBS ?= $(shell nproc)
KERNELS ?= 6.1 6.12
KERNEL ?= $(firstword $(KERNELS))
CUTS ?= 50
FUZZ_SECONDS ?= 600
SOAK_MINUTES ?= 60
PREFIX ?= /usr/local
KDIR ?= /lib/modules/$(shell uname -r)/build
# make has a LINT of its own, which names a program.
ifeq ($(origin LINT),default)
LINT =
endif
export JOBS
CLANG = CC=clang-22 CXX=clang++-22

MAKEFLAGS += --no-print-directory
# Each step uses every core by itself.
.NOTPARALLEL:
.PHONY: FORCE build product sanitize-tests host-tests guest-tests module sparse clean \
	install uninstall deb \
	check lint check-host check-sanitize check-vm check-long check-debug check-harness \
	check-power check-clone check-packages check-soak fuzz demo shell bench

# $(call ninja,TREE,TARGETS). Huge pages spare the compiler many faults.
ninja = GLIBC_TUNABLES=glibc.malloc.hugetlb=1 ninja -C build/$(1) -j$(JOBS) $(2)
# $(call run_tests,PLACES)
run_tests = scripts/run-tests $(1) && scripts/summarize $(1)

# $(call shares,PLACES): "a b" is "a:1/2 b:2/2", so that each runs its part of the tests.
shares = $(join $(1:%=%:),$(patsubst %,%/$(words $(1)),$(shell seq $(words $(1)))))

# Building

build: build/host/build.ninja
	$(call ninja,host,$(TARGETS))

product: | packages-build
	@test -e build/host/build.ninja || cmake -S . -B build/host -G Ninja -DQUFS_TESTS=OFF
	$(call ninja,host,product)

build/host/build.ninja: FORCE | packages-build packages-test
	@test -e $@ && grep -qs '^QUFS_TESTS:BOOL=ON' $(@D)/CMakeCache.txt || \
		cmake -S . -B $(@D) -G Ninja -DQUFS_TESTS=ON

# clang builds this in half of GCC's time.
build/sanitize/build.ninja: | packages-build packages-test packages-sanitize
	$(CLANG) cmake -S . -B $(@D) -G Ninja -DQUFS_SANITIZE=ON

build/fuzz/build.ninja: | packages-build packages-test packages-sanitize
	$(CLANG) cmake -S . -B $(@D) -G Ninja -DQUFS_SANITIZE=ON -DQUFS_FUZZ=ON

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
	scripts/install "$(DESTDIR)" "$(PREFIX)" build/host build/module/install/qufs.ko

uninstall:
	scripts/uninstall "$(DESTDIR)" "$(PREFIX)"

deb: | packages-build packages-deb
	scripts/build-packages

clean:
	rm -rf build

# Testing

check: build sanitize-tests module | packages-lint
	@scripts/check $(KERNELS)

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
	@$(call run_tests,$(call shares,$(shell yes debug | head -n $(JOBS))))

check-power: build/host/build.ninja module-$(KERNEL)
	$(call ninja,host,product vm_power)
	@scripts/power-cuts $(KERNEL) $(CUTS) && scripts/summarize power

fuzz: build/fuzz/build.ninja
	$(call ninja,fuzz,qufs-fuzz)
	@scripts/fuzz $(FUZZ_SECONDS) $(FUZZ) && scripts/summarize fuzz

check-soak: build/host/build.ninja module
	$(call ninja,host,product vm_soak)
	@printf '%s\n' $(KERNELS) | SOAK=1 xargs -P$(JOBS) -I{} scripts/power-cuts {} $(SOAK_MINUTES)
	@scripts/summarize $(KERNELS:%=soak-%)

check-packages: | packages-vm packages-image
	@tests/packages/run && scripts/summarize packages

check-clone:
	@tests/fresh-clone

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
