// SPDX-License-Identifier: GPL-2.0-only
#include "store/name.hpp"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <memory>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::store {

Name Name::of(Kind kind, std::string_view contents) {
    // Looking the algorithm up costs more than hashing a small object.
    static const EVP_MD* const kSha256 = ::EVP_MD_fetch(nullptr, "SHA256", nullptr);
    const std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context(::EVP_MD_CTX_new(),
                                                                     ::EVP_MD_CTX_free);
    Name name;
    if (kSha256 == nullptr || !context ||
        ::EVP_DigestInit_ex(context.get(), kSha256, nullptr) != 1 ||
        ::EVP_DigestUpdate(context.get(), &kind, sizeof(kind)) != 1 ||
        ::EVP_DigestUpdate(context.get(), contents.data(), contents.size()) != 1 ||
        ::EVP_DigestFinal_ex(context.get(), reinterpret_cast<unsigned char*>(name.bytes.data()),
                             nullptr) != 1) {
        throw Error(ENOMEM, "cannot compute SHA-256");
    }
    return name;
}

Name Name::from(std::string_view raw) {
    if (raw.size() != kBytes) {
        throw Error(EBADMSG,
                    fmt::format("an object name has {} bytes, not {}", kBytes, raw.size()));
    }
    Name name;
    raw.copy(name.bytes.data(), kBytes);
    return name;
}

std::string Name::hex() const {
    return to_hex(view());
}

}  // namespace qufs::store
