// SPDX-License-Identifier: GPL-2.0-only
#include "io/error.hpp"
#include "target.hpp"

namespace qufs::fuzz {

const std::vector<Target>& targets() {
    static const std::vector<Target> all{store(),   runs(),     free_log(), seal(),  spool(),
                                         journal(), requests(), replies(),  rules(), redactors()};
    return all;
}

bool Target::accepts(std::string_view input) const {
    try {
        run(input);
        return true;
    } catch (const Error&) {
        return false;
    }
}

std::string take_line(std::string_view& input) {
    std::string line(input.substr(0, input.find('\n')));
    input.remove_prefix(std::min(line.size() + 1, input.size()));
    return line;
}

}  // namespace qufs::fuzz
