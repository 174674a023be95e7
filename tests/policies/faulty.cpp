// SPDX-License-Identifier: GPL-2.0-only
// Misbehaves in the way that fault= says, in the hook that in= says, for the files that match file=
// and, if user= is given, for that user. Otherwise it shows the stored file.
#include <fcntl.h>
#include <sys/socket.h>

#include <csignal>
#include <memory>
#include <vector>

#include "settings.hpp"

using namespace qufs::plugin;

namespace {

void allocate_without_end() {
    constexpr std::size_t kPiece = 8 << 20;
    std::vector<std::unique_ptr<volatile char[]>> hoard;
    while (true) {
        hoard.emplace_back(new char[kPiece])[0] = 1;
    }
}

void loop() {
    for (volatile bool forever = true; forever;) {
    }
}

const std::map<std::string, void (*)()> kFaults{
    {"none", [] {}},
    {"crash", [] { std::raise(SIGSEGV); }},
    {"abort", [] { std::abort(); }},
    {"exit", [] { ::_exit(7); }},
    {"throw", [] { throw std::runtime_error("thrown\non purpose"); }},
    {"loop", loop},
    {"sleep", [] { ::sleep(3600); }},
    {"allocate", allocate_without_end},
    {"open", [] { ::close(::open("/dev/null", O_RDONLY)); }},
    {"socket", [] { ::close(::socket(AF_UNIX, SOCK_STREAM, 0)); }},
    {"fork", [] { ::fork() == 0 ? ::_exit(0) : void(); }},
    {"babble", [] { [[maybe_unused]] const auto sent = ::write(3, "\4\0\0\0junk", 8); }},
};

const std::map<std::string, std::vector<std::string> (*)(const std::string&)> kBadNames{
    {"dotdot", [](const std::string&) { return std::vector<std::string>{".."}; }},
    {"slash", [](const std::string& stem) { return std::vector{stem + "/x"}; }},
    {"stem", [](const std::string& stem) { return std::vector{"other-" + stem}; }},
    {"empty", [](const std::string&) { return std::vector<std::string>{""}; }},
    {"long", [](const std::string& stem) { return std::vector{stem + std::string(300, 'x')}; }},
    {"container", [](const std::string& stem) { return std::vector{stem + QUFS_SUFFIX}; }},
    {"twice",
     [](const std::string& stem) {
         return std::vector{stem, stem};
     }},
    {"many",
     [](const std::string& stem) {
         std::vector<std::string> names(QUFS_NAMES_MAX + 1, stem);
         for (std::size_t index = 0; index < names.size(); ++index) {
             names[index] += std::to_string(index);
         }
         return names;
     }},
};

}  // namespace

class Faulty {
  public:
    explicit Faulty(const Setup& setup)
        : settings_(setup, {{"fault", "none"},
                            {"in", "content"},
                            {"file", "*"},
                            {"user", ""},
                            {"fall-back", "no"}}),
          fault_(settings_["fault"]) {
        if (!kFaults.contains(fault_) && !kBadNames.contains(fault_) && fault_ != "index" &&
            fault_ != "flood") {
            throw std::invalid_argument("unknown fault \"" + fault_ + "\"");
        }
        misbehave_if(settings_["in"] == "configure");
    }

    void names(const Call& call) const {
        const bool is_victim = applies(call);
        misbehave_if(is_victim && settings_["in"] == "names");
        for (const std::string& name : is_victim&& kBadNames.contains(fault_)
                                           ? kBadNames.at(fault_)(call.stem())
                                           : std::vector{call.default_name()}) {
            call.show(name);
        }
    }

    [[nodiscard]] Content content(const Call& call) const {
        if (!applies(call)) {
            return Content::stored();
        }
        misbehave_if(settings_["in"] == "content");
        const __u32 flags = settings_["fall-back"] == "yes" ? QUFS_CONTENT_FALL_BACK : 0;
        return settings_["in"] == "generate" ? Content::generated(0, "", flags)
                                             : Content::stored(fault_ == "index" ? 9999 : 0);
    }

    // Reading the range defers the verdict, and so the fault, from the lookup to the write.
    [[nodiscard]] bool edit(const Call& call, const Edit& edit) const {
        misbehave_if(settings_["in"] == "edit" && edit.kind == QUFS_EDIT_WRITE && applies(call) &&
                     call.range().length > 0);
        return true;
    }

    void generate(const Call& /*call*/, const Job& job) const {
        job.write("partial");
        while (fault_ == "flood") {
            job.write(std::string(65536, 'x'));
        }
        misbehave_if(true);
    }

  private:
    [[nodiscard]] bool applies(const Call& call) const {
        return matches(settings_["file"], call.representations()[0]) &&
               (settings_["user"].empty() || call.is_user(settings_["user"]));
    }

    void misbehave_if(bool now) const {
        if (now && kFaults.contains(fault_)) {
            kFaults.at(fault_)();
        }
    }

    Settings settings_;
    std::string fault_;
};

QUFS_POLICY(Faulty, .summary = "misbehaves, for tests", .memory_mib = 64, .output_mib = 1);
