// SPDX-License-Identifier: GPL-2.0-only
#include "policy/digest.hpp"

#include <openssl/evp.h>
#include <unistd.h>

#include <array>
#include <memory>

#include "io/error.hpp"

namespace qufs::policy {
namespace {

class Hasher {
  public:
    Hasher() {
        require(context_ && ::EVP_DigestInit_ex(context_.get(), ::EVP_sha256(), nullptr) == 1);
    }

    void add(const void* bytes, std::size_t count) {
        require(::EVP_DigestUpdate(context_.get(), bytes, count) == 1);
    }

    std::string finish() {
        std::array<unsigned char, EVP_MAX_MD_SIZE> hash{};
        require(::EVP_DigestFinal_ex(context_.get(), hash.data(), nullptr) == 1);
        constexpr std::string_view kDigits = "0123456789abcdef";
        std::string text;
        for (std::size_t index = 0; index < kDigestLength / 2; ++index) {
            text += kDigits[hash[index] >> 4U];
            text += kDigits[hash[index] & 0xfU];
        }
        return text;
    }

  private:
    static void require(bool succeeded) {
        if (!succeeded) {
            throw Error(ENOMEM, "cannot compute SHA-256");
        }
    }

    std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context_{::EVP_MD_CTX_new(),
                                                                ::EVP_MD_CTX_free};
};

}  // namespace

std::string digest_of(std::initializer_list<std::string_view> parts) {
    Hasher hasher;
    for (const std::string_view part : parts) {
        const std::uint64_t length = part.size();
        hasher.add(&length, sizeof length);
        hasher.add(part.data(), part.size());
    }
    return hasher.finish();
}

std::string digest_of_file(int file) {
    Hasher hasher;
    std::array<char, 65536> buffer;
    off_t offset = 0;
    while (const ssize_t count = checked(::pread(file, buffer.data(), buffer.size(), offset),
                                         "cannot read a generated file")) {
        hasher.add(buffer.data(), static_cast<std::size_t>(count));
        offset += count;
    }
    return hasher.finish();
}

}  // namespace qufs::policy
