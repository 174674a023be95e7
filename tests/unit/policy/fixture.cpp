// SPDX-License-Identifier: GPL-2.0-only
#include "fixture.hpp"

#include "io/file.hpp"
#include "testing.hpp"

namespace qufs::policy::test {
namespace {

namespace fs = std::filesystem;

fs::path make_scratch() {
    std::string path = fs::temp_directory_path() / "qufs-policy-XXXXXX";
    if (::mkdtemp(path.data()) == nullptr) {
        throw_errno("mkdtemp");
    }
    return path;
}

std::string bytes_of(int descriptor) {
    const Fd file = open_at(AT_FDCWD, descriptor_path(descriptor), O_RDONLY);
    return read_all(file.get(), 1U << 28U, "content");
}

}  // namespace

Binding binding_of(const std::string& policy, const Words& settings) {
    Binding binding{policy, {}};
    for (const std::string& word : settings) {
        binding.settings.push_back(parse_setting(word));
    }
    return binding;
}

Listing listing_of(const Answer& answer) {
    Listing listing;
    for (const Shown& shown : answer.shown) {
        const qufs_shown& wire = shown.wire;
        listing[wire.name] =
            wire.kind == QUFS_CONTENT_WITHHELD
                ? kWithheld
                : bytes_of(wire.kind == QUFS_CONTENT_STORED ? wire.origin.fd : wire.data_fd);
    }
    return listing;
}

std::string error_of(int code, const std::function<void()>& action) {
    try {
        action();
    } catch (const Error& error) {
        INFO(error.what());
        CHECK(error.code() == code);
        return error.what();
    }
    FAIL("nothing was thrown");
    return {};
}

bool has_name(int descriptor) {
    return stat_of(descriptor).st_nlink > 0;
}

Fixture::Fixture() : root(make_scratch()) {
    const fs::path build = qufs::test::build_dir();
    for (const fs::path& directory : {lower, policies, root / "cache"}) {
        fs::create_directories(directory);
    }
    fs::create_symlink(build / "lib/qufs/qufs-worker", root / "lib/qufs-worker");
    for (const char* name :
         {"availability.so", "fidelity.so", "platform.so", "power.so", "redact.so", "select.so"}) {
        fs::create_symlink(build / "lib/qufs/policies" / name, policies / name);
    }
    for (const char* name : {"cases.so", "elder.so", "faulty.so", "probe.so", "ranged.so"}) {
        fs::create_symlink(build / "tests/policies" / name, policies / name);
    }
    restart();
}

Fixture::~Fixture() {
    engine.reset();
    std::error_code ignored;
    fs::remove_all(root, ignored);
}

void Fixture::restart(const std::function<void(Options&)>& adjust) {
    engine.reset();
    Options options;
    options.library_directory = root / "lib";
    options.cache_directory = open_at(AT_FDCWD, root / "cache", O_PATH);
    // Only the tests of deadlines should depend on how busy the machine is.
    options.hook_deadline = options.generator_deadline = std::chrono::seconds(60);
    options.log = [this](const std::string& line) {
        const std::scoped_lock lock(mutex_);
        log_.push_back(line);
    };
    if (adjust) {
        adjust(options);
    }
    engine.emplace(std::move(options));
}

void Fixture::write(const std::string& path, const std::string& bytes) const {
    fs::create_directories((lower / path).parent_path());
    write_all(open_at(AT_FDCWD, lower / path, O_WRONLY | O_CREAT | O_TRUNC, 0644).get(), bytes,
              path);
}

void Fixture::wrap(const std::string& container, const Binding& binding,
                   const Listing& files) const {
    write(container + "/.policy", format_policy_file(binding));
    for (const auto& [name, bytes] : files) {
        write(container + "/" + name, bytes);
    }
}

Source Fixture::open(const std::string& path, std::vector<Fd>& keep) const {
    const fs::path full = lower / path;
    Source source;
    source.name = full.filename();
    source.directory_path = "/" + fs::path(path).parent_path().string();
    source.fd = keep.emplace_back(::open(full.c_str(), O_PATH | O_CLOEXEC)).get();
    source.directory_fd = keep.emplace_back(open_at(AT_FDCWD, full.parent_path(), O_PATH)).get();
    if (path.ends_with(QUFS_SUFFIX)) {
        source.kind = SourceKind::kContainer;
    } else if (source.directory_path.ends_with(QUFS_SUFFIX)) {
        source.kind = SourceKind::kInContainer;
    } else {
        source.rule = &rule;
    }
    return source;
}

Answer Fixture::resolve(const std::string& path, const Caller& caller, const std::string& view,
                        bool prefetch) {
    std::vector<Fd> keep;
    return engine.value().resolve({open(path, keep), caller, machine, view, prefetch, !prefetch});
}

Listing Fixture::see(const std::string& path, const Caller& caller, const std::string& view) {
    return listing_of(resolve(path, caller, view));
}

Verdict Fixture::judge(const std::string& path, const Edit& edit, const Caller& caller) {
    std::vector<Fd> keep;
    return engine.value().judge({open(path, keep), caller, machine, ""}, edit);
}

void Fixture::go_remote(double bandwidth) {
    restart([&](Options& options) { options.server = &server; });
    machine.is_remote = true;
    machine.bandwidth = bandwidth;
}

Stocked Fixture::stock(const std::string& path, std::uint32_t occasion) {
    std::vector<Fd> keep;
    return engine.value().stock({.source = open(path, keep),
                                 .caller = {},
                                 .machine = machine,
                                 .view = std::string(kViewRedacted),
                                 .occasion = occasion});
}

Words Fixture::log() const {
    const std::scoped_lock lock(mutex_);
    return log_;
}

std::vector<fs::path> Fixture::cached_files() const {
    return {fs::directory_iterator(root / "cache"), fs::directory_iterator()};
}

std::vector<pid_t> Fixture::workers() {
    std::vector<pid_t> children;
    const std::string parent = "\nPPid:\t" + std::to_string(::getpid()) + "\n";
    for (const auto& process : fs::directory_iterator("/proc")) {
        if (try_read(process.path() / "status").value_or("").find(parent) != std::string::npos) {
            children.push_back(std::stoi(process.path().filename()));
        }
    }
    return children;
}

}  // namespace qufs::policy::test
