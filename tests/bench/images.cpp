// SPDX-License-Identifier: GPL-2.0-only
// The quFiles paper's listing and reading of 100 images, over NFS with bandwidth to spare.
#include <algorithm>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "media/pictures.hpp"
#include "samples.hpp"
#include "support/nfs.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

constexpr unsigned images = 100;
constexpr unsigned rounds = 5;
// The least counts. Starting a program waits for the host, and the guest's clock runs meanwhile.
constexpr unsigned warm_runs = 7;
constexpr std::array folders{"plain", "photos"};

class Site {
  public:
    Site() {
        for (const char* folder : {"plain", "photos", "photos/first"}) {
            std::filesystem::create_directory(disk_ / folder);
        }
        std::filesystem::create_directory(disk_ / "plain/first");
        for (const char* folder : folders) {
            test::write_file(disk_ / folder / "first/0.jpg", image_);
            for (unsigned index = 0; index < images; ++index) {
                test::write_file(disk_ / folder / name_of(index), image_);
            }
        }
        mount_.qufs({"rule", "add", "photos", "*.jpg", "fidelity"});
        // Otherwise reading the images would have the daemon make their poorer copies meanwhile.
        mount_.qufs({"config", ".", "set", "cache-size", "0"});
    }

    // The daemon is running and has measured the link, and neither it nor the client knows the
    // images.
    void make_cold(const char* folder) {
        mount_.unmount();
        client_.unmount();
        client_.mount();
        mount_.mount();
        expect("size of", "an image", std::filesystem::file_size(mount_ / folder / "first/0.jpg"),
               image_.size());
    }

    // All of the machine's instructions: the program's, the daemon's and the server's.
    double list(const char* folder) {
        const auto [cost, output] = time(folder, {"ls", "-l"});
        const std::string size = ' ' + std::to_string(image_.size()) + ' ';
        size_t count = 0;
        for (size_t at = output.find(size); at != std::string::npos;
             at = output.find(size, at + 1)) {
            ++count;
        }
        expect("originals listed in", folder, count, images);
        return cost;
    }

    double read(const char* folder) {
        test::Command command{"sh", "-c", "exec cat \"$@\" >/dev/null", "cat"};
        for (unsigned index = 0; index < images; ++index) {
            command.push_back(name_of(index));
        }
        const double cost = time(folder, command).first;
        expect_bytes(mount_ / folder / name_of(images - 1), image_);
        return cost;
    }

  private:
    static std::string name_of(unsigned index) { return std::to_string(index) + ".jpg"; }

    std::pair<double, std::string> time(const char* folder, const test::Command& command) const {
        const Clock::time_point start = Clock::now();
        std::string output = test::must_run(
            command,
            {.user = test::guest_user, .directory = mount_ / folder, .environment = {"LC_ALL=C"}});
        return {std::chrono::duration<double, std::micro>(Clock::now() - start).count(), output};
    }

    const std::string image_ = test::make_jpeg();
    const test::Lower disk_;
    const test::NfsServer server_{disk_.path()};
    test::NfsClient client_{server_, "4.2"};
    test::Mount mount_{client_.path(), test::scratch_directory(),
                       "store=" + test::scratch_directory().native()};
};

}  // namespace

Report count_images() {
    Site site;
    Table table{"100 images over NFS", "thousands of instructions", {"plain files", "quFiles"}};
    for (const auto& [name, action] : {std::pair("ls -l", &Site::list), {"cat", &Site::read}}) {
        Row cold{std::string(name) + ", cold", std::vector<Samples>(folders.size())};
        Row warm{std::string(name) + ", warm", cold.cells};
        (site.*action)(folders[0]);
        for (unsigned round = 0; round < rounds; ++round) {
            for (size_t column = 0; column < folders.size(); ++column) {
                site.make_cold(folders.at(column));
                cold.cells[column].push_back((site.*action)(folders.at(column)));
                std::array<double, warm_runs> costs{};
                for (double& cost : costs) {
                    cost = (site.*action)(folders.at(column));
                }
                warm.cells[column].push_back(std::ranges::min(costs));
            }
        }
        if (action == &Site::list) {
            warm.targets.push_back({"1.03x warm", warm.ratio(1, 0), 1.03});
            cold.targets.push_back({"1.59x cold", cold.ratio(1, 0), 1.59});
        }
        table.rows.insert(table.rows.end(), {warm, cold});
    }
    return {table};
}

}  // namespace qufs::bench
