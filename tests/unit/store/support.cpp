// SPDX-License-Identifier: GPL-2.0-only
#include "support.hpp"

#include <algorithm>
#include <array>

#include "io/error.hpp"
#include "store/format.hpp"

namespace qufs::test {

std::shared_ptr<SimulatedDisk> sparse_file() {
    return std::make_shared<SimulatedDisk>();
}

std::shared_ptr<SimulatedDisk> device(uint64_t bytes) {
    return std::make_shared<SimulatedDisk>(Disk::Shape{bytes, false});
}

std::string prose(uint64_t seed, size_t bytes) {
    const std::string phrase = noise(seed, bytes / 4 + 1);
    return (phrase + phrase + phrase + phrase).substr(0, bytes);
}

std::string any_contents(std::mt19937_64& random) {
    constexpr std::array<size_t, 9> kLimits{0,
                                            1,
                                            store::kInlineBytesMax,
                                            store::kInlineBytesMax + 1,
                                            store::kSmallBlockBytes,
                                            store::kSmallBlockBytes + 1,
                                            store::kSmallObjectBytesMax,
                                            store::kSmallObjectBytesMax + 1,
                                            store::kObjectBytesMax};
    constexpr std::array<size_t, 8> kScales{200, 200, 2000, 2000, 9000, 9000, 9000, 70000};
    if (random() % 12 == 0) {
        const size_t bytes = kLimits.at(random() % kLimits.size());
        return noise(random(), bytes);
    }
    const size_t scale = kScales.at(random() % kScales.size());
    const size_t bytes = random() % scale;
    return random() % 2 == 0 ? noise(random(), bytes) : prose(random(), bytes);
}

Contents fill(Store& store, uint64_t seed, size_t count, size_t bytes, Kind kind) {
    Contents contents;
    for (size_t index = 0; index < count; ++index) {
        const std::string text = noise((seed << 32U) + index, bytes);
        contents[store.put(kind, text).name] = text;
    }
    return contents;
}

std::set<Name> missing(const Store& store, const Contents& expected) {
    std::set<Name> names;
    for (const auto& [name, contents] : expected) {
        try {
            if (store.get(name) != contents) {
                throw std::logic_error("wrong bytes for " + name.hex());
            }
        } catch (const Error&) {
            names.insert(name);
        }
    }
    return names;
}

std::multiset<Name> listed(const Store& store, std::optional<Kind> kind, store::Generation after) {
    std::multiset<Name> names;
    store.for_each(kind, after, [&](const store::ObjectInfo& info) { names.insert(info.name); });
    return names;
}

store::Placement place_of(const Store& store, const Name& name) {
    if (const std::optional<store::Placement> place = store.locate(name)) {
        return *place;
    }
    throw std::logic_error(name.hex() + " has no place");
}

Traffic traffic_of(SimulatedDisk& disk, const std::function<void()>& action) {
    const auto traffic = std::make_shared<Traffic>();
    disk.set_hook([traffic](const SimulatedDisk::Operation& operation) {
        if (operation.verb == Verb::read && operation.block_class) {
            traffic->bytes_read[*operation.block_class] += operation.range.bytes;
        }
        traffic->writes += operation.verb == Verb::write ? 1 : 0;
        traffic->flushes += operation.verb == Verb::flush ? 1 : 0;
        traffic->discards += operation.verb == Verb::discard ? 1 : 0;
    });
    action();
    disk.set_hook({});
    return *traffic;
}

}  // namespace qufs::test
