// SPDX-License-Identifier: GPL-2.0-only
// A parser, as the fuzzers see it. Refusing an input means throwing Error. Anything else that goes
// wrong is a finding: another exception, a crash, a hang, or a sanitizer's report.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

namespace qufs::fuzz {

using Inputs = std::vector<std::string>;

struct Target {
    std::string name;
    Inputs (*seeds)();  // that it accepts
    void (*run)(std::string_view input);

    [[nodiscard]] bool accepts(std::string_view input) const;
};

[[nodiscard]] const std::vector<Target>& targets();

// For what must hold of any input that is accepted.
inline void ensure(bool holds, const char* claim) {
    if (!holds) {
        throw std::logic_error(claim);
    }
}

// Takes the text up to the next newline off the input.
[[nodiscard]] std::string take_line(std::string_view& input);

Target store();
Target runs();
Target free_log();
Target seal();
Target spool();
Target journal();
Target requests();
Target replies();
Target rules();
Target redactors();

}  // namespace qufs::fuzz
