// SPDX-License-Identifier: GPL-2.0-only
// Masks the secrets in a file's bytes. Nothing here opens a file or depends on the locale, so it
// runs inside a policy worker's sandbox. Failures throw qufs::Error.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>

namespace qufs::redact {

inline constexpr std::size_t max_file_bytes = std::size_t{64} << 20;  // also once decompressed
inline constexpr std::size_t max_depth = 100;
inline constexpr std::size_t max_items = 1'000'000;  // of keys, of values, and of matches

struct Setting {
    std::string_view key;
    std::string_view value;
};

struct Options;

// Immutable, cheap to copy, and safe to share between threads.
class Redactor {
  public:
    // Throws EINVAL with a message that quotes the bad setting and lists what is valid.
    // `callers_keys` are the keys that the caller handles itself, such as "trust-user": they are
    // skipped here, and listed among the valid ones.
    explicit Redactor(std::span<const Setting> settings = {},
                      std::span<const std::string_view> callers_keys = {});

    // Returns `bytes` with the secrets masked. `name` is the file's name or path, and only helps
    // to tell the format. Throws EBADMSG if the file cannot be parsed and EFBIG if it is over a
    // limit; the message gives the cause, and quotes neither the name nor the content.
    [[nodiscard]] std::string redact(std::string_view name, std::string_view bytes) const;

  private:
    std::shared_ptr<const Options> options_;
};

// Throws the EFBIG that redact() would, for a caller that has not read the file yet.
void check_size(std::size_t bytes);

}  // namespace qufs::redact
