// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/rows.hpp"

#include "history/catalog/codec.hpp"

namespace qufs::history {
namespace {

auto fixed_fields(auto& of) {
    return std::tie(of.mode, of.uid, of.gid, of.links, of.device, of.size, of.atime.tv_sec,
                    of.atime.tv_nsec, of.mtime.tv_sec, of.mtime.tv_nsec, of.ctime.tv_sec,
                    of.ctime.tv_nsec, of.xattrs_known);
}

}  // namespace

std::string encode_attributes(const Attributes& attributes) {
    Encoder encoder;
    std::apply(encoder, fixed_fields(attributes));
    for (const Xattr& xattr : attributes.xattrs) {
        encoder(xattr.name, xattr.value);
    }
    return encoder.take();
}

Attributes decode_attributes(std::string_view bytes) {
    Decoder decoder(bytes);
    Attributes attributes;
    std::apply(decoder, fixed_fields(attributes));
    while (decoder.left() > 0) {
        Xattr& xattr = attributes.xattrs.emplace_back();
        decoder(xattr.name, xattr.value);
    }
    return attributes;
}

Attributes before_unseen_change(const Attributes& own, Attributes later) {
    if (own.size == later.size && nanoseconds_of(own.mtime) == nanoseconds_of(later.mtime)) {
        later.ctime = own.ctime;
        return later;
    }
    Attributes earlier = own;
    earlier.mode &= later.mode;
    return earlier;
}

std::string encode_time(timespec time) {
    return Encoder()(time.tv_sec, time.tv_nsec).take();
}

timespec decode_time(std::string_view bytes) {
    timespec time{};
    Decoder{bytes}(time.tv_sec, time.tv_nsec);
    return time;
}

}  // namespace qufs::history
