// SPDX-License-Identifier: GPL-2.0-only
#include "support.hpp"

#include <iconv.h>
#include <toml++/toml.h>
#include <yaml.h>

#include <nlohmann/json.hpp>
#include <pugixml.hpp>

#include "io/error.hpp"

namespace qufs::redact::test {

Redactor redactor_for(const Settings& settings) {
    std::vector<Setting> pairs;
    for (const std::string_view setting : settings) {
        const size_t equals = setting.find('=');
        pairs.push_back({setting.substr(0, equals), setting.substr(equals + 1)});
    }
    const std::vector<std::string_view> callers_keys{"trust-user"};
    return Redactor(pairs, callers_keys);
}

std::string masked(std::string_view name, std::string_view bytes, const Settings& settings) {
    return redactor_for(settings).redact(name, bytes);
}

Failure failure_of(std::string_view name, std::string_view bytes, const Settings& settings) {
    try {
        masked(name, bytes, settings);
    } catch (const Error& error) {
        return {error.code(), error.what()};
    }
    return {};
}

std::string replaced(std::string text, std::string_view from, std::string_view to) {
    for (size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
        text.replace(at, from.size(), to);
    }
    return text;
}

std::string repeated(std::string_view text, size_t count) {
    std::string result;
    while (count-- > 0) {
        result += text;
    }
    return result;
}

std::string Saving::save(const std::string& text) const {
    std::string input = (byte_order_mark ? "\ufeff" : "") + replaced(text, "\n", newline);
    std::string output(input.size() * 4, '\0');
    char* from = input.data();
    char* to = output.data();
    size_t unread = input.size();
    size_t room = output.size();
    iconv_t converter = iconv_open(charset, "UTF-8");
    const auto status = static_cast<ssize_t>(iconv(converter, &from, &unread, &to, &room));
    iconv_close(converter);
    checked(status, charset);
    output.resize(output.size() - room);
    return output;
}

std::vector<Saving> all_savings() {
    std::vector<Saving> savings;
    for (const char* newline : {"\n", "\r\n", "\r"}) {
        for (const char* charset : {"UTF-8", "UTF-16LE", "UTF-16BE", "ISO-8859-1"}) {
            savings.push_back({charset, false, newline});
        }
        for (const char* charset : {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"}) {
            savings.push_back({charset, true, newline});
        }
    }
    return savings;
}

bool is_valid_json(const std::string& text) {
    return nlohmann::json::accept(text);
}

bool is_valid_toml(const std::string& text) {
    try {
        return toml::parse(text).is_table();
    } catch (const toml::parse_error&) {
        return false;
    }
}

bool is_valid_xml(const std::string& text) {
    return pugi::xml_document().load_string(text.c_str());
}

bool is_valid_yaml(const std::string& text) {
    yaml_parser_t parser;
    yaml_document_t document;
    yaml_parser_initialize(&parser);
    yaml_parser_set_input_string(&parser, reinterpret_cast<const yaml_char_t*>(text.data()),
                                 text.size());
    const bool loaded = yaml_parser_load(&parser, &document) != 0;
    if (loaded) {
        yaml_document_delete(&document);
    }
    yaml_parser_delete(&parser);
    return loaded;
}

}  // namespace qufs::redact::test
