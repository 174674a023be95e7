// SPDX-License-Identifier: GPL-2.0-only
// Shows each file as one line: the value of the context field= that it was asked to read.
#include <sstream>

#include "settings.hpp"

using namespace qufs::plugin;

namespace {

const std::map<std::string, qufs_text> kTexts{
    {"user", QUFS_TEXT_USER},
    {"program", QUFS_TEXT_PROGRAM},
    {"cgroup", QUFS_TEXT_CGROUP},
    {"host", QUFS_TEXT_HOST},
    {"os", QUFS_TEXT_OS},
    {"os-release", QUFS_TEXT_OS_RELEASE},
    {"os-version", QUFS_TEXT_OS_VERSION},
    {"machine", QUFS_TEXT_MACHINE},
    {"cpu-vendor", QUFS_TEXT_CPU_VENDOR},
    {"cpu", QUFS_TEXT_CPU_MODEL},
    {"power", QUFS_TEXT_POWER},
    {"location", QUFS_TEXT_LOCATION},
};

const std::map<std::string, qufs_number> kNumbers{
    {"uid", QUFS_NUMBER_UID},
    {"cpu-mhz", QUFS_NUMBER_CPU_MHZ},
    {"cpu-load", QUFS_NUMBER_CPU_LOAD},
    {"memory-load", QUFS_NUMBER_MEMORY_LOAD},
    {"latitude", QUFS_NUMBER_LATITUDE},
    {"longitude", QUFS_NUMBER_LONGITUDE},
    {"bandwidth", QUFS_NUMBER_BANDWIDTH},
    {"latency", QUFS_NUMBER_LATENCY_MS},
    {"free-space", QUFS_NUMBER_FREE_SPACE},
};

std::string value_of(const Call& call, const std::string& field) {
    if (kTexts.contains(field)) {
        return call.text(kTexts.at(field));
    }
    if (kNumbers.contains(field)) {
        const std::optional<double> number = call.number(kNumbers.at(field));
        std::ostringstream text;
        text.precision(15);
        number ? text << *number : text << "unknown";
        return text.str();
    }
    if (field == "size") {
        return std::to_string(call.file_size(call.representations().size() - 1));
    }
    if (field == "head") {
        return call.read(0, 0, 4);
    }
    if (field == "view") {
        return std::string(call.view());
    }
    throw std::invalid_argument("unknown field \"" + field + "\"");
}

}  // namespace

class Probe {
  public:
    explicit Probe(const Setup& setup)
        : settings_(setup, {{"field", "user"}, {"lifetime-ms", ""}}) {}

    [[nodiscard]] Content content(const Call& call) const {
        if (!settings_["lifetime-ms"].empty()) {
            call.limit_lifetime(std::stoul(settings_["lifetime-ms"]));
        }
        return Content::generated(0, value_of(call, settings_["field"]));
    }

    void generate(const Call& /*call*/, const Job& job) const {
        job.write(std::string(job.argument) + "\n");
    }

  private:
    Settings settings_;
};

QUFS_POLICY(Probe, .summary = "shows a context field, for tests", .views = "probed");
