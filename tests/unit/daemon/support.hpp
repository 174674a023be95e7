// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <catch2/catch.hpp>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "io/error.hpp"
#include "io/fd.hpp"
#include "io/log.hpp"

namespace qufs::test {

using Catch::Contains;
using Strings = std::vector<std::string>;

// A temporary directory. Paths are relative to it.
class Scratch {
  public:
    Scratch();
    Scratch(const Scratch&) = delete;
    Scratch& operator=(const Scratch&) = delete;
    ~Scratch();

    [[nodiscard]] const std::filesystem::path& path() const { return path_; }
    [[nodiscard]] int fd() const { return descriptor_.get(); }
    [[nodiscard]] Fd open(const std::string& name) const;  // O_PATH

    void write(const std::string& name, const std::string& bytes) const;  // makes the parents
    [[nodiscard]] std::string read(const std::string& name) const;
    [[nodiscard]] Strings list(const std::string& name = ".") const;  // sorted

  private:
    std::filesystem::path path_;
    Fd descriptor_;
};

struct RecordedLog {
    std::string text;
    Logger logger{[this](Severity /*severity*/, std::string_view line) {
        text.append(line).push_back('\n');
    }};
};

// The Error that the function throws; one with code 0 if it throws none.
Error error_of(const std::function<void()>& function);

}  // namespace qufs::test

#define ERROR_OF(...) ::qufs::test::error_of([&] { static_cast<void>(__VA_ARGS__); })
