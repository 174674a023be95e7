// SPDX-License-Identifier: GPL-2.0-only
#include "redact/selection.hpp"

namespace qufs::redact {
namespace {

// Lists often spell a key as a value: {name: DB_PASSWORD, value: ...}, <add key="token" .../>.
bool is_label(std::string_view key) {
    const std::string local = ascii_lower(key.substr(key.rfind(':') + 1));
    return local == "name" || local == "key";
}

// For each node, whether a glob matches its key, and whether one could match a key under it.
struct Matches {
    std::vector<bool> complete;
    std::vector<bool> unfinished;
};

Matches match_nodes(const std::vector<Node>& nodes, const KeyGlobs& globs) {
    Matches matches{std::vector<bool>(nodes.size()), std::vector<bool>(nodes.size())};
    std::vector<KeyGlobs::Progress> progress(globs.empty() ? 0 : nodes.size());
    for (size_t id = 1; id < progress.size(); ++id) {
        progress[id] = progress[nodes[id].parent];
        matches.complete[id] = globs.advance(progress[id], nodes[id].name);
        matches.unfinished[id] = progress[id].any();
    }
    return matches;
}

class Selector {
  public:
    Selector(const Document& document, const Options& options, Scope scope)
        : nodes_(document.nodes) {
        const Matches keys = match_nodes(nodes_, options.keys);
        const Matches keep = match_nodes(nodes_, options.keep);
        for (size_t id = 0; id < nodes_.size(); ++id) {
            verdicts_.push_back(keep.complete[id]   ? Verdict::keep
                                : keys.complete[id] ? Verdict::mask
                                                    : nodes_[id].verdict);
        }
        verdicts_[root_node] = scope == Scope::everything ? Verdict::mask : Verdict::keep;
        follow_labels(document.values, options);

        // An alias inside a target comes before the aliases of that target.
        std::for_each(document.aliases.rbegin(), document.aliases.rend(), [&](const Alias& alias) {
            if (masked(alias.use) || keys.unfinished[alias.use]) {
                verdicts_[alias.target] = Verdict::mask;
            }
        });
    }

    // The nearest key that has a verdict decides.
    [[nodiscard]] bool masked(NodeId id) const {
        while (verdicts_[id] == Verdict::inherit) {
            id = nodes_[id].parent;
        }
        return verdicts_[id] == Verdict::mask;
    }

  private:
    void follow_labels(const std::vector<Value>& values, const Options& options) {
        if (options.keys.empty()) {
            return;
        }
        std::vector<NodeId> labelled;
        for (const Value& value : values) {
            const Node& node = nodes_[value.node];
            if (is_label(node.name) && options.keys.matches(value.text) &&
                !options.keep.matches(value.text)) {
                verdicts_[value.node] = masked(value.node) ? Verdict::mask : Verdict::keep;
                labelled.push_back(node.parent);
            }
        }
        for (const NodeId id : labelled) {
            verdicts_[id] = Verdict::mask;
        }
    }

    const std::vector<Node>& nodes_;
    std::vector<Verdict> verdicts_;
};

}  // namespace

std::vector<bool> select_values(const Document& document, const Options& options, Scope scope) {
    std::vector<bool> selected(document.values.size());
    if (scope == Scope::patterns) {
        return selected;
    }
    const Selector selector(document, options, scope);
    for (size_t index = 0; index < selected.size(); ++index) {
        const Value& value = document.values[index];
        selected[index] = value.verdict == Verdict::inherit ? selector.masked(value.node)
                                                            : value.verdict == Verdict::mask;
    }
    return selected;
}

}  // namespace qufs::redact
