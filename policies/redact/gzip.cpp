// SPDX-License-Identifier: GPL-2.0-only
#include "redact/gzip.hpp"

#define ZLIB_CONST
#include <zlib.h>

#include <memory>
#include <new>

#include "io/error.hpp"
#include "redact/document.hpp"
#include "redact/redact.hpp"

namespace qufs::redact {
namespace {

constexpr int gzip_window = MAX_WBITS + 16;
using Ender = std::unique_ptr<z_stream, int (*)(z_stream*)>;

z_stream reading(std::string_view bytes) {
    z_stream stream{};
    stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
    stream.avail_in = static_cast<uInt>(bytes.size());
    return stream;
}

void write_to(z_stream& stream, std::string& buffer) {
    stream.next_out = reinterpret_cast<Bytef*>(buffer.data());
    stream.avail_out = static_cast<uInt>(buffer.size());
}

}  // namespace

bool is_gzip(std::string_view bytes) {
    return bytes.starts_with("\x1f\x8b");
}

std::string gunzip(std::string_view bytes) {
    z_stream stream = reading(bytes);
    if (inflateInit2(&stream, gzip_window) != Z_OK) {
        throw std::bad_alloc();
    }
    const Ender ender(&stream, inflateEnd);
    std::string result;
    std::string chunk(size_t{64} << 10, '\0');
    while (true) {
        write_to(stream, chunk);
        const int status = inflate(&stream, Z_NO_FLUSH);
        const size_t produced = chunk.size() - stream.avail_out;
        check_size(result.size() + produced);
        result.append(chunk, 0, produced);
        if (status == Z_STREAM_END && stream.avail_in == 0) {
            return result;
        }
        if (status == Z_STREAM_END) {
            inflateReset(&stream);
        } else if (status == Z_MEM_ERROR) {
            throw std::bad_alloc();
        } else if (status != Z_OK) {
            refuse("gzip", status == Z_BUF_ERROR ? "the data is cut short" : "the data is damaged");
        }
    }
}

std::string gzip(std::string_view bytes) {
    z_stream stream = reading(bytes);
    if (deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, gzip_window, MAX_MEM_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK) {
        throw std::bad_alloc();
    }
    const Ender ender(&stream, deflateEnd);
    std::string result(deflateBound(&stream, bytes.size()), '\0');
    write_to(stream, result);
    if (deflate(&stream, Z_FINISH) != Z_STREAM_END) {
        throw Error(EIO, "cannot compress the redacted file");
    }
    result.resize(stream.total_out);
    return result;
}

}  // namespace qufs::redact
