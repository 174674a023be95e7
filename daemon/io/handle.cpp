// SPDX-License-Identifier: GPL-2.0-only
#include "io/handle.hpp"

#include <fcntl.h>

#include <array>

namespace qufs {
namespace {

class HandleBuffer {
  public:
    HandleBuffer() { get()->handle_bytes = MAX_HANDLE_SZ; }

    file_handle* get() { return reinterpret_cast<file_handle*>(storage_.data()); }
    char* bytes() { return storage_.data() + sizeof(file_handle); }

  private:
    alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> storage_{};
};

}  // namespace

FileHandle FileHandle::of(int place) {
    HandleBuffer handle;
    int mount_id = 0;
    if (::name_to_handle_at(place, "", handle.get(), &mount_id, AT_EMPTY_PATH) < 0) {
        return {};
    }
    return {handle.get()->handle_type, {handle.bytes(), handle.get()->handle_bytes}};
}

Fd FileHandle::open(int in_file_system) const {
    HandleBuffer handle;
    handle.get()->handle_type = type;
    handle.get()->handle_bytes = static_cast<unsigned>(bytes.copy(handle.bytes(), MAX_HANDLE_SZ));
    return Fd(::open_by_handle_at(in_file_system, handle.get(), O_PATH | O_CLOEXEC));
}

}  // namespace qufs
