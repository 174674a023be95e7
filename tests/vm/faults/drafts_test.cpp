// SPDX-License-Identifier: GPL-2.0-only
// Allocation failures while deferred content is opened, and while an edit of it is merged.
#include "faults/sweep.hpp"
#include "media/pictures.hpp"
#include "support/io.hpp"

namespace qufs::test {

TEST_CASE("failed allocations in editing a poorer copy lose no pixels", "[debug]") {
    const Lower lower;
    const Mount mount(lower);
    mount.qufs({"config", ".", "set", "generator-deadline", "60000"});
    mount.qufs({"rule", "add", ".", "*.jpg", "fidelity"});
    const Path stored = lower / "photo.jpg";
    const Path photo = mount / ".quFile.lowest/photo.jpg";
    write_file(stored, make_jpeg());
    // A small original keeps each attempt short.
    const std::string original = read_file(photo);
    const std::string edited = with_comment(original, "taken a long while after dusk");
    sweep({.prepare = [&] { write_file(stored, original); },
           .attempt =
               [&] {
                   const Fd file = open_file(photo, O_WRONLY);
                   write_at(file, 0, edited);
                   checked(::fsync(file.get()), "fsync");
                   check_equal(read_file(stored), edited);
               },
           .recover =
               [&] {
                   const std::string bytes = read_file(stored);
                   CHECK((bytes == original || bytes == edited));
               }});
}

}  // namespace qufs::test
