// SPDX-License-Identifier: GPL-2.0-only
#include "simulation/simulated_lower.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <random>

#include "history/spool/log_files.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::test {

using history::FileId;
using history::KeptId;
using history::LiveEntry;
using history::LiveFile;

namespace {

constexpr uint64_t kRootInode = 1;
constexpr uint64_t kSectorBytes = 512;
constexpr int64_t kSecondNs = 1'000'000'000;

std::string kept_name(KeptId kept) {
    return history::spool_file_name(QUFS_SPOOL_KEPT_PREFIX, static_cast<uint64_t>(kept));
}

// Marks a block that a punch has cleared in part. The rest of it is not written anew.
constexpr uint64_t kTrimmed = uint64_t{1} << 63U;

std::optional<LiveEntry> describe(const std::shared_ptr<SimulatedLower::Node>& node) {
    if (!node) {
        return std::nullopt;
    }
    return LiveEntry{{node->id.inode, 0, node->id.handle},
                     node->attributes,
                     node->target,
                     node->born_ns,
                     node->pages.by_index.size() * Pages::kPageBytes};
}

}  // namespace

void Pages::read(uint64_t offset, std::span<char> buffer) const {
    while (!buffer.empty()) {
        const size_t length = std::min(buffer.size(), kPageBytes - offset % kPageBytes);
        if (const auto page = by_index.find(offset / kPageBytes); page != by_index.end()) {
            std::copy_n(&page->second->bytes[offset % kPageBytes], length, buffer.data());
        } else {
            std::fill_n(buffer.data(), length, '\0');
        }
        offset += length;
        buffer = buffer.subspan(length);
    }
}

void Pages::write(uint64_t offset, std::string_view bytes, uint64_t block) {
    while (!bytes.empty()) {
        std::shared_ptr<const Page>& place = by_index[offset / kPageBytes];
        auto page = std::make_shared<Page>(place ? *place : Page{block});
        const size_t length =
            bytes.copy(&page->bytes[offset % kPageBytes], kPageBytes - offset % kPageBytes);
        place = std::move(page);
        offset += length;
        bytes.remove_prefix(length);
    }
}

void Pages::punch(uint64_t start, uint64_t end, uint64_t block) {
    auto place = by_index.lower_bound(start / kPageBytes);
    while (place != by_index.end() && place->first * kPageBytes < end) {
        const uint64_t base = place->first * kPageBytes;
        const uint64_t from = std::max(start, base) - base;
        const uint64_t to = std::min(end - base, kPageBytes);
        if (to - from == kPageBytes) {
            place = by_index.erase(place);
            continue;
        }
        auto page = std::make_shared<Page>(Page{block | kTrimmed, place->second->bytes});
        std::fill_n(&page->bytes[from], to - from, '\0');
        (place++)->second = std::move(page);
    }
}

uint64_t Pages::next_data(uint64_t offset, uint64_t end) const {
    const auto page = by_index.lower_bound(offset / kPageBytes);
    return std::max(offset, page == by_index.end() ? end : std::min(end, page->first * kPageBytes));
}

uint64_t Pages::next_hole(uint64_t offset, uint64_t end) const {
    while (offset < end && by_index.contains(offset / kPageBytes)) {
        offset += kPageBytes - offset % kPageBytes;
    }
    return std::min(offset, end);
}

class SimulatedLower::File final : public LiveFile {
  public:
    File(SimulatedLower& lower, std::shared_ptr<Node> node)
        : lower_(lower), node_(std::move(node)) {}

    Status status() override {
        const auto lock = lower_.lock();
        return {node_->id.inode, node_->attributes.size, nanoseconds_of(node_->attributes.ctime)};
    }

    size_t read(uint64_t offset, std::span<char> buffer) override {
        if (lower_.before_read) {
            lower_.before_read();
        }
        const auto lock = lower_.lock();
        const uint64_t size = node_->attributes.size;
        buffer = buffer.first(std::min(buffer.size(), size - std::min(size, offset)));
        node_->pages.read(offset, buffer);
        lower_.bytes_read_ += buffer.size();
        return buffer.size();
    }

    uint64_t skip_hole(uint64_t offset) override {
        const auto lock = lower_.lock();
        return node_->pages.next_data(offset, node_->attributes.size);
    }

  private:
    SimulatedLower& lower_;
    std::shared_ptr<Node> node_;
};

SimulatedLower::SimulatedLower(int spool, Options options) : spool_(spool), options_(options) {
    make(S_IFDIR | 0755, 0)->attributes.links = 2;
    settle();
}

timespec SimulatedLower::tick() {
    const int64_t now_ns = now_ns_ += kSecondNs / 1000;
    return {now_ns / kSecondNs, now_ns % kSecondNs};
}

std::shared_ptr<SimulatedLower::Node> SimulatedLower::make(uint32_t mode, uint32_t owner) {
    auto node = std::make_shared<Node>();
    FileId& id = node->id;
    id.inode =
        free_inodes_.empty() ? ++last_inode_ : free_inodes_.extract(free_inodes_.begin()).value();
    id.generation = static_cast<uint32_t>(unique_number());
    if (options_.handles) {
        const std::array words{static_cast<uint32_t>(id.inode), id.generation};
        id.handle =
            FileId::pack_handle(1, {reinterpret_cast<const char*>(words.data()), sizeof words});
    }
    history::Attributes& attributes = node->attributes;
    attributes.mode = mode;
    attributes.uid = attributes.gid = owner;
    attributes.atime = attributes.mtime = attributes.ctime = tick();
    node->born_ns = nanoseconds_of(attributes.ctime);
    return nodes_[id.inode] = node;
}

void SimulatedLower::free(const Node& node) {
    const uint64_t inode = node.id.inode;
    free_inodes_.insert(inode);
    nodes_.erase(inode);
}

std::shared_ptr<SimulatedLower::Node> SimulatedLower::find(std::string_view path) const {
    if (!path.starts_with('/')) {
        return nullptr;
    }
    std::shared_ptr<Node> node = nodes_.at(kRootInode);
    for (const std::string_view name : split(path, "/")) {
        const auto entry = node->entries.find(std::string(name));
        if (entry == node->entries.end()) {
            return nullptr;
        }
        node = nodes_.at(entry->second);
    }
    return node;
}

std::shared_ptr<SimulatedLower::Node> SimulatedLower::find(const FileId& file) const {
    const auto node = nodes_.find(file.inode);
    return node != nodes_.end() && !file.handle.empty() && node->second->id.handle == file.handle
               ? node->second
               : nullptr;
}

std::shared_ptr<SimulatedLower::Node> SimulatedLower::find(KeptId kept) const {
    if (!shown(kept)) {
        return nullptr;
    }
    return links_.contains(kept) ? nodes_.at(links_.at(kept)) : clones_.at(kept);
}

std::shared_ptr<SimulatedLower::Node> SimulatedLower::at(const std::string& path) const {
    auto node = find(path);
    if (!node) {
        throw_errno(quote(path), ENOENT);
    }
    return node;
}

std::string SimulatedLower::bytes(const std::string& path) {
    const auto held = lock();
    const auto node = at(path);
    std::string bytes(node->attributes.size, '\0');
    node->pages.read(0, bytes);
    return bytes;
}

std::optional<LiveEntry> SimulatedLower::stat(const std::string& path) {
    const auto held = lock();
    return describe(find(path));
}

std::optional<LiveEntry> SimulatedLower::stat(const FileId& file) {
    const auto held = lock();
    return describe(find(file));
}

std::optional<LiveEntry> SimulatedLower::stat(KeptId kept) {
    const auto held = lock();
    return describe(find(kept));
}

std::vector<std::string> SimulatedLower::list(const std::string& path, const std::string& after,
                                              size_t limit) {
    const auto held = lock();
    std::vector<std::string> names;
    if (const auto directory = find(path)) {
        for (auto entry = directory->entries.upper_bound(after);
             entry != directory->entries.end() && names.size() < limit; ++entry) {
            names.push_back(entry->first);
        }
    }
    return names;
}

std::unique_ptr<LiveFile> SimulatedLower::open(std::shared_ptr<Node> node) {
    if (!node || !S_ISREG(node->attributes.mode)) {
        return nullptr;
    }
    return std::make_unique<File>(*this, std::move(node));
}

std::unique_ptr<LiveFile> SimulatedLower::open(const std::string& path) {
    const auto held = lock();
    return open(find(path));
}

std::unique_ptr<LiveFile> SimulatedLower::open(const FileId& file) {
    const auto held = lock();
    return open(find(file));
}

std::unique_ptr<LiveFile> SimulatedLower::open(KeptId kept) {
    const auto held = lock();
    return open(find(kept));
}

void SimulatedLower::show(KeptId kept) const {
    std::ignore = open_at(spool_, kept_name(kept), O_WRONLY | O_CREAT | O_EXCL, 0600);
}

bool SimulatedLower::shown(KeptId kept) const {
    return stat_at(spool_, kept_name(kept)).has_value();
}

KeptId SimulatedLower::keep_link(Node& node, timespec now, const std::string& path) {
    const KeptId kept{unique_number()};
    history::Attributes& file = node.attributes;
    if (!path.empty()) {
        const history::Label label{nanoseconds_of(file.ctime), file.size, path,
                                   nanoseconds_of(now)};
        show_label(kept, label);
        if (options_.power_cuts) {
            labels_[kept] = label;
        }
    }
    show(kept);
    links_[kept] = node.id.inode;
    ++file.links;
    file.ctime = now;
    return kept;
}

void SimulatedLower::show_label(KeptId kept, const history::Label& label) const {
    const std::string target =
        fmt::format("{:016x}{:016x}{}", label.ctime_ns, label.size, label.path);
    const std::string name =
        history::spool_file_name(QUFS_SPOOL_LABEL_PREFIX, static_cast<uint64_t>(kept));
    const timespec made{label.made_ns / kSecondNs, label.made_ns % kSecondNs};
    if (::symlinkat(target.c_str(), spool_, name.c_str()) == 0) {  // as the module, if it can
        checked(
            ::utimensat(spool_, name.c_str(), std::array{made, made}.data(), AT_SYMLINK_NOFOLLOW),
            "date a label");
    }
}

std::shared_ptr<SimulatedLower::Node> SimulatedLower::unlink(uint64_t inode) {
    auto node = nodes_.at(inode);
    if (--node->attributes.links > 0) {
        node->attributes.ctime = tick();
    }
    return node;
}

void SimulatedLower::drop_link(KeptId kept) {
    history::LogFiles(spool_).remove(kept);
    unlink(links_.extract(kept).mapped());
}

KeptId SimulatedLower::keep_clone(const Node& node) {
    const KeptId kept{unique_number()};
    show(kept);
    (clones_[kept] = std::make_shared<Node>(node))->id = {};
    return kept;
}

std::vector<std::shared_ptr<SimulatedLower::Node>> SimulatedLower::take_released() {
    std::vector<std::shared_ptr<Node>> released;
    std::erase_if(clones_, [&](const auto& clone) { return !shown(clone.first); });
    std::erase_if(links_, [&](const auto& link) {
        if (shown(link.first)) {
            return false;
        }
        released.push_back(unlink(link.second));
        return true;
    });
    return released;
}

void SimulatedLower::settle() {
    if (options_.power_cuts) {
        State& state = states_.emplace_back(State{{}, links_});
        for (const auto& [inode, node] : nodes_) {
            state.nodes.emplace(inode, *node);
        }
    }
}

void SimulatedLower::sync() {
    if (before_sync) {
        before_sync();
    }
    const auto held = lock();
    states_.clear();
    settle();
}

// Null stands for a block that has never been written.
std::vector<const Pages::Page*> SimulatedLower::states_of(const Node& node, uint64_t index) const {
    std::vector<const Pages::Page*> pages;
    for (const State& state : states_) {
        const Pages::Page* page = nullptr;
        if (const auto then = state.nodes.find(node.id.inode); then != state.nodes.end()) {
            const auto found = then->second.pages.by_index.find(index);
            if (found != then->second.pages.by_index.end() &&
                found->second->block == node.pages.by_index.at(index)->block) {
                page = found->second.get();
            }
        }
        if (pages.empty() || (page != nullptr && page != pages.back())) {
            pages.push_back(page);
        }
    }
    const auto synced = states_.front().nodes.find(node.id.inode);
    if ((node.pages.by_index.at(index)->block & kTrimmed) != 0 &&
        synced != states_.front().nodes.end() &&
        synced->second.id.generation == node.id.generation &&
        synced->second.pages.by_index.contains(index)) {
        std::erase(pages, nullptr);
    }
    return pages;
}

std::shared_ptr<SimulatedLower> SimulatedLower::after_power_cut(int spool, uint64_t seed) {
    const auto held = lock();
    if (states_.empty()) {
        throw Error(EINVAL, "this lower was made without Options::power_cuts");
    }
    std::mt19937_64 random(seed);
    const State& state = random() % 3 == 0 ? states_.back() : states_[random() % states_.size()];

    auto after = std::make_shared<SimulatedLower>(spool, options_);
    after->now_ns_ = now_ns_ + 2 * kSecondNs;
    after->reboot();
    after->last_number_ = last_number_;
    after->last_inode_ = last_inode_;
    for (const auto& [inode, node] : state.nodes) {
        if (node.attributes.links == 0) {
            continue;
        }
        Pages& pages = (after->nodes_[inode] = std::make_shared<Node>(node))->pages;
        for (auto& [index, place] : pages.by_index) {
            const auto choices = states_of(node, index);
            if (choices.size() == 1) {
                continue;
            }
            auto page = std::make_shared<Pages::Page>(Pages::Page{place->block});
            const bool torn = random() % 4 == 0;
            const Pages::Page* source = nullptr;
            for (uint64_t at = 0; at < Pages::kPageBytes; at += kSectorBytes) {
                source = at == 0 || torn ? choices[random() % choices.size()] : source;
                if (source != nullptr) {
                    std::copy_n(&source->bytes[at], kSectorBytes, &page->bytes[at]);
                }
            }
            place = std::move(page);
        }
        pages.punch(node.attributes.size, INT64_MAX, after->unique_number());
    }
    for (uint64_t inode = 1; inode <= last_inode_; ++inode) {
        if (!after->nodes_.contains(inode)) {
            after->free_inodes_.insert(inode);
        }
    }
    after->links_ = state.links;
    after->labels_ = labels_;
    for (const auto& [kept, inode] : state.links) {
        // The lower that has lost a removal has also lost the deletions that came after it.
        const bool is_stray = state.nodes.at(inode).attributes.links > 1;
        if (is_stray || shown(kept) || random() % 2 == 0) {
            after->show(kept);
        }
        if (is_stray ? labels_.contains(kept)
                     : history::LogFiles(spool_).label_of(kept).has_value()) {
            after->show_label(kept, labels_.at(kept));
        }
    }
    after->clones_ = clones_;
    for (const auto& [kept, clone] : clones_) {
        if (shown(kept)) {
            after->show(kept);
        }
    }
    for (const auto& node : after->take_released()) {
        after->free(*node);
    }
    after->sync();
    return after;
}

}  // namespace qufs::test
